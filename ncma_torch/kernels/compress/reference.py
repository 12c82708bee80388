"""The compression of OFDM symbols, from differentiable operations."""

import torch
from torch import Tensor

from ncma_torch.kernels.contract import squares, times
from ncma_torch.kernels.phasors import TINY


def compress(sent: Tensor, variance: Tensor, curve: Tensor, bins: Tensor, size: int) -> Tensor:
    bins = bins.expand(sent.shape)
    wave = torch.fft.ifft(
        sent.new_zeros(*sent.shape[:-1], size).scatter(-1, bins, sent), norm="ortho"
    )
    energy = squares(wave)
    drive = curve[0] * (size / sent.shape[-1]) * energy + curve[1] * variance[..., None]
    kept = (-curve[2] * (1 + drive * drive).log()).exp()
    mean = (kept * energy).sum(-1, keepdim=True) / (energy.sum(-1, keepdim=True) + TINY)
    return torch.fft.fft(times(kept - mean, wave), norm="ortho").gather(-1, bins)
