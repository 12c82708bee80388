"""Native equalisation, for single-precision CPU tensors."""

import torch
from torch import Tensor

from ncma_torch.kernels import native
from ncma_torch.kernels.equalise import reference


@native.or_twin(reference.equalise, torch.complex64)
def equalise(
    y: Tensor, h: Tensor, noise_var: Tensor, slots: Tensor, others: Tensor, user: int, forcing: bool
) -> tuple[Tensor, ...]:
    outputs = reference.new_outputs(y, slots)
    chosen = *native.packed(slots, others), user, forcing
    native.call("equalise", outputs[0].numel(), *native.cells(y, h, noise_var), *chosen, *outputs)
    return outputs
