"""Calls the C kernel for the distortion fit."""

import torch
from torch import Tensor

from ncma_torch.kernels import native
from ncma_torch.kernels.distortion import reference


@native.or_twin(reference.distortion, torch.complex64)
def distortion(
    tones: Tensor, sent: Tensor, channel: Tensor, noise_var: Tensor
) -> tuple[Tensor, ...]:
    outputs = reference.new_outputs(tones, sent)
    inputs = native.packed(tones, sent, channel, noise_var)
    native.call("distortion", 8 * tones.numel(), *inputs, *outputs)
    return outputs
