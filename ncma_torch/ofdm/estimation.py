"""From the samples of frames to the observation: channel, phase and noise of every user."""

from dataclasses import replace

import torch
from torch import Tensor

from ncma_torch.kernels.distortion import distortion
from ncma_torch.kernels.estimate import estimate
from ncma_torch.kernels.estimate.reference import data_channel
from ncma_torch.kernels.estimate.tracking import drift_turn
from ncma_torch.kernels.frames.cells import Cells
from ncma_torch.kernels.frames.windows import columns
from ncma_torch.kernels.phasors import power
from ncma_torch.ofdm.cells import cells_of, shares_pilots
from ncma_torch.ofdm.filters import filters_of
from ncma_torch.ofdm.layout import FrameLayout
from ncma_torch.ofdm.observation import Distortion, Observation, Pilots


def estimate_frames(
    samples: Tensor,
    offset: Tensor,
    row: Tensor,
    start: Tensor,
    common: Tensor,
    present: Tensor,
    layout: FrameLayout,
) -> Observation:
    """Differentiable in the raw ``samples``, whose DC is ``offset``.

    Args:
        start: ``[frames]``. The windows begin ``layout.starts`` after it.
        common: ``[frames]``: a rough frequency offset in cycles per sample.
        present: bool ``[frames, users]``. A user who is absent gets a zero channel.
    """
    kind = layout, samples.dtype, samples.device
    cells = cells_of(*kind)
    tables = cells, filters_of(*kind), shares_pilots(layout)
    y, h, *known = estimate(samples, offset, row, start, common, present, *tables)
    return _observation(y.permute(0, 2, 3, 1), h, Pilots(layout, *known), cells)


def observe(y: Tensor, pilots: Pilots, cover: Tensor | None = None) -> Observation:
    """The observation that these estimates imply, on the data subcarriers."""
    kind = pilots.layout, y.dtype, y.device
    cells = cells_of(*kind)
    h = data_channel(pilots.channel, pilots.phase, pilots.drift, cells, filters_of(*kind))
    return _observation(y, h, pilots, cells, cover)


def allow_for_blanks(observation: Observation, share: Tensor) -> Observation:
    """Where a ``share`` of a window is blanked, its cells fade by as much and leak into each other.

    ``share`` is ``[frames, antennas, data symbols]``.
    """
    pilots, kept = observation.pilots, 1 / (1 - share).clamp(min=0.05)
    assert pilots is not None
    tones = pilots.tones * kept[..., None]
    seen = observe(observation.y * kept.mT[:, :, None], replace(pilots, tones=tones))
    if seen.distortion is None:
        return seen
    snr = (power(pilots.channel).sum(1) / pilots.noise_var).mean(-1, keepdim=True)
    least = (kept + (kept - 1) * snr).mT[:, :, None] * (share.mT[:, :, None] > 0)
    rest = torch.maximum(seen.distortion.rest, least)
    return replace(seen, distortion=replace(seen.distortion, rest=rest))


def _observation(
    y: Tensor, h: Tensor, pilots: Pilots, cells: Cells, cover: Tensor | None = None
) -> Observation:
    noise = columns(pilots.noise_var, cells.data).mT[:, None]
    return Observation(y, h.permute(0, 3, 4, 2, 1), noise, pilots, cover, _fit(pilots, cells))


def _fit(pilots: Pilots, cells: Cells) -> Distortion | None:
    """The pilots lie among the data, so they meet the same distortion and the same bursts."""
    if not len(cells.pilots):
        return None
    later, users = slice(cells.training_symbols, None), pilots.channel.shape[1]
    sent = cells.tones[:users] * pilots.phase[..., later, None]
    if filters_of(pilots.layout, sent.dtype, sent.device).tracks_drift:
        numbers = cells.subcarriers[cells.pilots]
        sent = sent * drift_turn(pilots.drift, cells.times[later], numbers, cells.fft_size)
    known = (columns(values, cells.pilots) for values in (pilots.channel, pilots.noise_var))
    gain, level, rest = distortion(pilots.tones, sent, *known)
    return Distortion(gain, level, rest.mT[:, :, None])
