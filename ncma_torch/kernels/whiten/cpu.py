"""Native whitening, for single-precision CPU tensors."""

import torch
from torch import Tensor

from ncma_torch.kernels import native
from ncma_torch.kernels.whiten import reference


def whiten(
    y: Tensor, h: Tensor, noise_var: Tensor, level: Tensor, gain: Tensor
) -> tuple[Tensor, Tensor]:
    if y.dtype != torch.complex64 or native.active_kernels() == native.PLAIN:
        return reference.whiten(y, h, noise_var, level, gain)
    outputs = reference.new_outputs(y, h)
    cells = native.cells(y, h, noise_var)
    native.call("whiten", y.numel(), *cells, level.contiguous(), gain.contiguous(), *outputs)
    return reference.as_cells(*outputs)
