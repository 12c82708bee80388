"""Native whitening, for single-precision CPU tensors."""

import torch
from torch import Tensor

from ncma_torch.kernels import native
from ncma_torch.kernels.whiten import reference


@native.or_twin(reference.whiten, torch.complex64)
def whiten(
    y: Tensor, h: Tensor, noise_var: Tensor, level: Tensor, gain: Tensor
) -> tuple[Tensor, Tensor]:
    outputs = reference.new_outputs(y, h)
    cells = native.cells(y, h, noise_var)
    native.call("whiten", y.numel(), *cells, *native.packed(level, gain), *outputs)
    return reference.as_cells(*outputs)
