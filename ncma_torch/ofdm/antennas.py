"""Antennas that hear nothing, and observations in which they play no part."""

from collections.abc import Iterator
from dataclasses import replace

import torch
from torch import Tensor

from ncma_torch.kernels.phasors import power
from ncma_torch.ofdm.cells import cells_of
from ncma_torch.ofdm.cleaning import Cleaned
from ncma_torch.ofdm.detection import Frames, find_frames
from ncma_torch.ofdm.estimation import estimate_frames
from ncma_torch.ofdm.layout import FrameLayout, early_samples
from ncma_torch.ofdm.observation import Observation

_CHANCE = 1.2  # Times the SNR that raw channel estimates show on noise alone.
_BEHIND = 16.0  # Times weaker than the best antenna.


def antenna_snr(observation: Observation) -> Tensor:
    """All users' power over the noise, ``[slots, antennas]``. It has no gradient."""
    assert observation.pilots is not None
    channel, noise = observation.pilots.channel.detach(), observation.pilots.noise_var.detach()
    return (power(channel).sum(1) / noise).mean(-1)


def live_antennas(
    snr: Tensor, row: Tensor, present: Tensor, rows: int, layout: FrameLayout
) -> tuple[Tensor, Tensor]:
    """Which antennas ``[rows, antennas]`` hear the slots of their row, and their mean SNR there."""
    energy = cells_of(layout, snr.dtype.to_complex(), snr.device).energy[: present.shape[1]]
    chance = (present * energy.reciprocal().mean(-1)).sum(-1, keepdim=True)
    values = torch.cat([snr, chance, torch.ones_like(chance)], 1)
    sums = values.new_zeros(rows, values.shape[1]).index_add(0, row, values)
    means = sums[:, :-1] / sums[:, -1:].clamp(min=1)
    snr, chance = means[:, :-1], means[:, -1:]
    return (snr >= _CHANCE * chance) | (_BEHIND * snr >= snr.amax(-1, keepdim=True)), snr


def search_again(signal: Cleaned, found: Frames, live: Tensor, layout: FrameLayout) -> Frames:
    """The frames that were ``found``, but rows with a dead antenna are searched without it."""
    parts = [found[live.all(-1)[found.row]]]
    for pattern, rows in _groups(live):
        some = signal.samples[rows][:, pattern], signal.offset[rows][:, pattern]
        more = find_frames(*some, layout, found.present.shape[1])
        parts.append(replace(more, row=rows[more.row]))
    found = Frames.cat(parts)
    return found[found.row.argsort(stable=True)]


def observe_live(
    samples: Tensor,
    offset: Tensor,
    row: Tensor,
    start: Tensor,
    common: Tensor,
    present: Tensor,
    layout: FrameLayout,
    live: Tensor | None,
) -> Observation:
    """Each slot is estimated from its ``live`` antennas alone."""
    first = start - early_samples(layout)
    observation = estimate_frames(samples, offset, row, first, common, present, layout)
    for pattern, at in _groups(live) if live is not None else ():
        rows, places = row[at].unique(return_inverse=True)
        some = samples[rows][:, pattern], offset[rows][:, pattern]
        part = estimate_frames(*some, places, first[at], common[at], present[at], layout)
        observation = _put(observation, at, part, pattern)
    return observation


def _groups(live: Tensor) -> Iterator[tuple[Tensor, Tensor]]:
    """Each row of ``live`` that lacks an antenna, and all the places where it stands."""
    for pattern in live[~live.all(-1)].unique(dim=0):
        yield pattern, (live == pattern).all(-1).nonzero()[:, 0]


def _put(whole: Observation, places: Tensor, part: Observation, live: Tensor) -> Observation:
    """Replace some slots by those seen at the ``live`` antennas. The others keep their noise."""
    nearest = (live.cumsum(0) - 1).clamp(min=0)

    def widened(into: Tensor, values: Tensor) -> Tensor:
        for axis in range(1, into.ndim):
            if into.shape[axis] != values.shape[axis]:
                values = values.movedim(axis, -1)[..., nearest]
                kept = 0 if values.is_complex() else into[places].movedim(axis, -1)
                values = values.where(live, kept).movedim(-1, axis)
        return into.index_copy(0, places, values)

    return whole.map(widened, part)
