"""Estimating channel and phase again, once the data symbols are partly known."""

from dataclasses import replace

import torch
from torch import Tensor

from ncma_torch._batch import with_rows
from ncma_torch.kernels.estimate import tracking
from ncma_torch.kernels.estimate.filters import Filters
from ncma_torch.kernels.estimate.noise import estimate_noise
from ncma_torch.kernels.estimate.smoothing import renew_channel
from ncma_torch.kernels.frames.cells import Cells
from ncma_torch.kernels.refine import moving_scores, still_scores
from ncma_torch.ofdm.cells import cells_of
from ncma_torch.ofdm.estimation import observe
from ncma_torch.ofdm.filters import filters_for
from ncma_torch.ofdm.following import follow
from ncma_torch.ofdm.observation import Observation, Pilots, motion_in


def new_phase(pilots: Pilots, score: Tensor, information: Tensor) -> Pilots:
    """From each symbol's ``Im Σ conj(h x) residual / noise_var`` and ``Σ |h x|² / noise_var``."""
    return _tracked(pilots, pilots.phase * torch.complex(information, score))


def estimate_again(
    observation: Observation, mean: Tensor, variance: Tensor, still: bool = True
) -> Observation:
    """Phase, channel and noise from the whole frame, given soft symbols ``[slots, users, ...]``.

    Without ``still``, only slots in which somebody moves are changed. The host waits for a device
    only to learn how many those are, and not at all if it knows that there are none.
    """
    pilots = observation.pilots
    assert pilots is not None
    if (motion := motion_in(pilots)) is None:
        return _still_again(observation, mean, variance) if still else observation
    moving = motion.doppler.any(-1)
    if torch.compiler.is_exporting():  # A file cannot sort slots by their values.
        others = _still_again(observation, mean, variance) if still else observation
        return _moving_again(observation, mean, variance).map(
            lambda new, old: new.where(moving.view(-1, *[1] * (new.ndim - 1)), old), others
        )
    order, count = moving.byte().argsort(stable=True), len(moving) - int(moving.sum())
    for step, rows in (_moving_again, order[count:]), (_still_again, order[: count * still]):
        if len(rows) == len(order):
            return step(observation, mean, variance)
        if len(rows):
            renewed = step(observation[rows], mean[rows], variance[rows])
            observation = with_rows(
                observation, rows, renewed, spoil=observation.pilots is not pilots
            )
    return observation


def _moving_again(observation: Observation, mean: Tensor, variance: Tensor) -> Observation:
    pilots, given = _given(observation, mean, variance)
    assert pilots.motion is not None
    matched, energy = moving_scores(*given, pilots.motion.variation, *_tables(pilots))
    renewed = follow(pilots, matched, energy, pilots.motion.doppler)
    return observe(observation.y, renewed, observation.cover)


def _still_again(observation: Observation, mean: Tensor, variance: Tensor) -> Observation:
    pilots, given = _given(observation, mean, variance)
    measured, score, information, errors, level = still_scores(*given, *_tables(pilots))
    channel = renew_channel(pilots.channel, score, information, *_tables(pilots))
    noise = estimate_noise(errors, measured.shape[-1] // 2, level)
    renewed = replace(_tracked(pilots, measured), channel=channel, noise_var=noise)
    return observe(observation.y, renewed, observation.cover)


def _tracked(pilots: Pilots, measured: Tensor) -> Pilots:
    frequency = tracking.find_frequency(measured, pilots.frequency_offset, *_tables(pilots))
    phase = tracking.smooth_phase(measured, frequency, *_tables(pilots))
    return replace(pilots, phase=phase, frequency_offset=frequency)


def _given(seen: Observation, mean: Tensor, variance: Tensor) -> tuple[Pilots, tuple[Tensor, ...]]:
    """The pilots, and the first arguments of both kinds of scores."""
    p, y = seen.pilots, seen.y.permute(0, 3, 1, 2)
    assert p is not None
    return p, (y, p.training, p.tones, mean, variance, p.channel, p.phase, p.drift, p.noise_var)


def _tables(pilots: Pilots) -> tuple[Cells, Filters]:
    kind = pilots.layout, pilots.phase.dtype, pilots.phase.device
    return cells_of(*kind), filters_for(pilots)
