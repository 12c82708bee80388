"""Perfect channel knowledge on the waveform link, as a reference for receivers that estimate."""

import math

import torch
from torch import Tensor

from ncma_torch._constants import indices
from ncma_torch.channel.waveform import Collision
from ncma_torch.kernels.estimate.noise import estimate_noise
from ncma_torch.kernels.frames.windows import read_grid
from ncma_torch.ofdm.cells import cells_of
from ncma_torch.ofdm.layout import FrameLayout
from ncma_torch.ofdm.modulator import power, rotation
from ncma_torch.ofdm.observation import Observation

_EARLY = 4  # Samples of the prefix before each window; the paths trail behind the start.


def true_observation(collision: Collision, symbols: Tensor, layout: FrameLayout) -> Observation:
    """The same samples with the true timing, channel and phase of every user.

    Distortion and interference count as noise, whose variance is measured against the
    ``symbols`` that were sent, ``[slots, users, data symbols, data subcarriers]``.
    """
    samples, size = collision.samples.contiguous(), layout.fft_size
    cells, device = cells_of(layout, samples.dtype, samples.device), samples.device
    firsts = indices(layout.starts[-layout.data_symbols :], device) - _EARLY
    rows, still = torch.arange(len(samples), device=device), torch.zeros_like(collision.drift[:, 0])
    y = read_grid(samples, rows, collision.start[:, None] + firsts, still, cells)[..., cells.data]

    numbers = cells.subcarriers[cells.data]
    shift = collision.drift[..., None] * (firsts + (size - layout.length) / 2) - _EARLY
    turn = rotation(2 * math.pi / size * shift[..., None] * numbers)
    turn = turn * collision.carrier.unfold(-1, size, 1)[:, :, firsts].mean(-1, keepdim=True)
    h = collision.response[..., None, numbers.long()] * turn[:, None]
    errors = power(y - (h * symbols[:, None]).sum(2)).mean(-2)
    noise = estimate_noise(errors, layout.data_symbols, power(y).mean((1, 2, 3)))
    return Observation(y.permute(0, 2, 3, 1), h.permute(0, 3, 4, 1, 2), noise.mT[:, None])
