"""The native SNRs, for single-precision CPU tensors."""

import torch
from torch import Tensor

from ncma_torch.kernels import native
from ncma_torch.kernels.snr import reference


@native.or_twin(reference.snr, torch.complex64)
def snr(channel: Tensor, noise_var: Tensor, data: Tensor) -> tuple[Tensor, Tensor]:
    native.needs(noise_var.dtype == torch.float32 and noise_var.shape[1:] == channel.shape[2:])
    mean, effective = (noise_var.new_empty(channel.shape[:2]) for _ in range(2))
    native.call("snr", channel.numel(), *native.packed(channel, noise_var, data), mean, effective)
    return mean, effective
