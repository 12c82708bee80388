"""The spreads of estimated channels, and what the estimates leave of the known cells."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from ncma_torch._precision import own_precision
from ncma_torch.kernels.contract import inner, squares, times
from ncma_torch.kernels.estimate.tracking import drift_turn
from ncma_torch.kernels.frames.cells import Cells
from ncma_torch.kernels.frames.training import repeat_errors
from ncma_torch.kernels.frames.twin import conjugating
from ncma_torch.kernels.phasors import power

UNEXPLAINED = 0.25  # Of the pilots' power. Amplifiers and clocks leave much less.
LEAKED = 0.05  # Of the training's power, likewise.
NOISY = 2  # Times the noise, which a few pilots may show by chance.


@conjugating
def spread_terms(
    channel: Tensor, noise_var: Tensor, doppler: Tensor | None, subcarriers: Tensor, fft_size: int
) -> Tensor:
    """``[4, slots, users]``: presence, Doppler spread, SNR, and SNR times squared delay spread."""
    pairs = (subcarriers.diff() == 1).to(subcarriers.dtype)
    # 1 - |correlation of neighbouring subcarriers| = (2π spread / fft_size)² / 2.
    with own_precision(channel.device):
        alike = inner(channel[..., :-1], times(pairs[None, None, None], channel[..., 1:]), 2, 3)
        energy = squares(channel, 2) @ ((pad(pairs, (0, 1)) + pad(pairs, (1, 0))) / 2)
    scale = 1 / noise_var.mean((1, 2))[:, None]
    squared = (energy - alike.abs()).relu() * (fft_size**2 / (2 * math.pi**2))
    doppler = 0 * energy if doppler is None else doppler
    return torch.stack([energy.sign(), doppler, energy * scale, squared * scale])


def unexplained(
    tones: Tensor,
    training: Tensor,
    channel: Tensor,
    variation: Tensor | None,
    phase: Tensor,
    frequency: Tensor,
    drift: Tensor | None,
    noise_var: Tensor,
    sent: Tensor,
    tables: Sequence[Tensor],
    wanted: Tensor | None = None,
) -> Tensor:
    """bool ``[slots]``: where the estimate leaves much more than noise of the known cells.

    ``sent`` is ``[users, data symbols, pilots]``: what each sends on pilots that it has to itself.
    A slot that is not ``wanted`` gets false.
    """
    cells = Cells(*tables)
    later, gains = slice(cells.training_symbols, None), channel[..., None, cells.pilots]
    if variation is not None:
        gains = gains + variation[..., later, cells.pilots]
    turn = phase[:, :, later, None]
    if drift is not None:
        numbers = cells.subcarriers[cells.pilots]
        turn = turn * drift_turn(drift, cells.times[later], numbers, cells.fft_size)
    left = tones - (gains * (turn * sent)[:, :, None]).sum(1)
    own, absent = (sent != 0).flatten(1).to(noise_var.dtype), len(cells.training) - len(sent)
    with own_precision(tones.device):
        left, whole = (power(x).mean(1).flatten(1) @ own.T / own.sum(1) for x in (left, tones))
    repeats = len(cells.repeats)
    noise = repeat_errors(training, cells, pad(frequency, (0, absent))) if repeats else noise_var
    noise = NOISY * noise.mean((1, 2))
    fast = (left > noise[:, None] + UNEXPLAINED * whole).any(-1)
    # What leaks from paths past the prefix is alike in the repeats, but fits no channel.
    late = noise_var.mean((1, 2)) > noise + LEAKED * power(training).mean((1, 2, 3))
    return fast | late if wanted is None else (fast | late) & wanted
