"""Launches the Triton kernel of the XORs."""

import torch
from torch import Tensor

from ncma_torch.kernels import gpu
from ncma_torch.kernels.xor_streams import reference

_ROWS, _CELLS = 16, 128


@gpu.or_twin(reference.xor_streams)
def xor_streams(bits: Tensor, equations: Tensor) -> Tensor:
    batch = torch.broadcast_shapes(bits.shape[:-3], equations.shape[:-1])
    (streams, symbols, width), rows = bits.shape[-3:], equations.shape[-1]
    total = bits.new_empty(*batch, rows, symbols, width)
    if total.numel():
        bits = bits.expand(*batch, -1, -1, -1).reshape(-1, streams, symbols * width)
        equations = equations.expand(*batch, rows).reshape(-1, rows)
        gpu.launch(
            "xor_streams.gpu_kernel.combine",
            len(bits) * -(-symbols * width // _CELLS),
            *(bits, equations, total, rows, *bits.shape[1:], *bits.stride(), *equations.stride()),
            ROWS=_ROWS,
            CELLS=_CELLS,
        )
    return total
