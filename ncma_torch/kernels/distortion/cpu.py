"""The native fit, for single-precision CPU tensors."""

import torch
from torch import Tensor

from ncma_torch.kernels import native
from ncma_torch.kernels.distortion import reference


def distortion(
    tones: Tensor, sent: Tensor, channel: Tensor, noise_var: Tensor
) -> tuple[Tensor, ...]:
    if tones.dtype != torch.complex64 or native.active_kernels() == native.PLAIN:
        return reference.distortion(tones, sent, channel, noise_var)
    outputs = reference.new_outputs(tones, sent)
    inputs = (tensor.contiguous() for tensor in (tones, sent, channel, noise_var))
    native.call("distortion", 8 * tones.numel(), *inputs, *outputs)
    return outputs
