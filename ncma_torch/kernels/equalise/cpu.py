"""Native equalisation, for single-precision CPU tensors."""

import torch
from torch import Tensor

from ncma_torch.kernels import native
from ncma_torch.kernels.equalise import reference


def equalise(
    y: Tensor, h: Tensor, noise_var: Tensor, slots: Tensor, others: Tensor, user: int, forcing: bool
) -> tuple[Tensor, ...]:
    if y.dtype != torch.complex64 or native.active_kernels() == native.PLAIN:
        return reference.equalise(y, h, noise_var, slots, others, user, forcing)
    outputs = reference.new_outputs(y, slots)
    chosen = slots.contiguous(), others.contiguous(), user, forcing
    native.call("equalise", outputs[0].numel(), *native.cells(y, h, noise_var), *chosen, *outputs)
    return outputs
