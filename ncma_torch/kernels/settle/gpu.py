"""Launches a round's bookkeeping in Triton."""

from typing import Any

from torch import Tensor

from ncma_torch._constants import indices
from ncma_torch.kernels import gpu
from ncma_torch.kernels.bridge.gpu import tiles
from ncma_torch.kernels.settle import reference


@gpu.or_twin(reference.settle)
def settle(payload: Tensor, decoded: Tensor, slot: Tensor, *others: Any) -> tuple[Tensor, ...]:
    more, passed, tried, equations, streams, paired, patient, all_soft = others
    gpu.needs(payload.is_contiguous() and decoded.is_contiguous())
    outputs = reference.new_outputs(payload, slot, streams)
    strides = (0, 0)
    if more is not None:
        more = more if more.stride(2) == 1 else more.contiguous()
        passed, tried, strides = passed.contiguous(), tried.contiguous(), more.stride()[:2]
    if len(slot):
        gpu.launch(
            "settle.gpu_kernel.settle",
            len(slot),
            *(payload, decoded, slot.contiguous(), more, passed, tried),
            *(indices(tuple(equations), slot.device), *outputs),
            *(len(equations), streams, payload.shape[2], paired, int(patient), int(all_soft)),
            *strides,
            **tiles(len(equations), streams),
        )
    return outputs
