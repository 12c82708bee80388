"""Launches PHY bridging in Triton."""

from typing import Any

from torch import Tensor

from ncma_torch._constants import indices
from ncma_torch.kernels import gpu
from ncma_torch.kernels.bridge import reference

_EQUATIONS, _STREAMS = (32, 256), (8, 64)


def tiles(equations: int, streams: int) -> dict[str, Any]:
    gpu.needs(equations <= max(_EQUATIONS))
    rows = min(size for size in _EQUATIONS if size >= equations)
    columns = min(size for size in _STREAMS if size >= streams)
    return {
        "EQUATIONS": rows,
        "STREAMS": columns,
        "BYTES": 512 // columns,
        "num_warps": 2 if rows == min(_EQUATIONS) else 4,
    }


@gpu.or_twin(reference.bridge)
def bridge(
    payload: Tensor, decoded: Tensor, equations: list[int], streams: int
) -> tuple[Tensor, ...]:
    outputs = reference.new_outputs(payload, streams)
    payload = payload if payload.stride(2) == 1 else payload.contiguous()
    if len(payload):
        gpu.launch(
            "bridge.gpu_kernel.bridge",
            len(payload),
            *(payload, decoded, indices(tuple(equations), payload.device), *outputs),
            *(len(equations), streams, payload.shape[2], *payload.stride()[:2], *decoded.stride()),
            **tiles(len(equations), streams),
        )
    return outputs
