"""The compression of OFDM symbols, from differentiable operations."""

import torch
from torch import Tensor

from ncma_torch.kernels.contract import squares, times
from ncma_torch.kernels.formula import formula
from ncma_torch.kernels.phasors import TINY


def compress(sent: Tensor, variance: Tensor, curve: Tensor, bins: Tensor, size: int) -> Tensor:
    bins = bins.expand(sent.shape)
    wave = torch.fft.ifft(
        sent.new_zeros(*sent.shape[:-1], size).scatter_(-1, bins, sent), norm="ortho"
    )
    slope, doubt, knee = curve.unbind()
    bent = _bend(wave, variance, slope, doubt, knee, size / sent.shape[-1])
    return torch.fft.fft(bent, norm="ortho").gather(-1, bins)


@formula("nutk nut n n n")
def _bend(
    wave: Tensor, variance: Tensor, slope: Tensor, doubt: Tensor, knee: Tensor, filling: float
) -> Tensor:
    energy = squares(wave)
    drive = slope * filling * energy + doubt * variance[..., None]
    kept = (-knee * (1 + drive * drive).log()).exp()
    mean = (kept * energy).sum(-1, keepdim=True) / (energy.sum(-1, keepdim=True) + TINY)
    return times(kept - mean, wave)
