"""From the samples of frames to the observation: channel, phase and noise of every user."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from ncma_torch._batch import with_rows
from ncma_torch.kernels.distortion import distortion
from ncma_torch.kernels.estimate import estimate
from ncma_torch.kernels.estimate.filters import Filters
from ncma_torch.kernels.estimate.gains import data_channel
from ncma_torch.kernels.estimate.tracking import drift_turn
from ncma_torch.kernels.frames.cells import Cells
from ncma_torch.kernels.frames.windows import columns
from ncma_torch.kernels.phasors import power
from ncma_torch.ofdm.cells import can_follow, cells_of, shares_pilots
from ncma_torch.ofdm.cleaning import places_of
from ncma_torch.ofdm.filters import drift_filters_of, filters_for, filters_of
from ncma_torch.ofdm.following import follow_pilots
from ncma_torch.ofdm.layout import FrameLayout
from ncma_torch.ofdm.motion import find_motion
from ncma_torch.ofdm.observation import Distortion, Motion, Observation, Pilots, motion_in

_LOUD, _AHEAD = 200.0, 30.0  # A loud user's power over the noise, and over the weakest user's.


def estimate_frames(
    samples: Tensor,
    offset: Tensor,
    row: Tensor,
    start: Tensor,
    common: Tensor,
    present: Tensor,
    layout: FrameLayout,
) -> Observation:
    """:func:`estimate_still`, then :func:`track_clocks` and :func:`follow_moving` where needed."""
    frames = samples, offset, row, start, common, present
    seen, moving, doppler = estimate_still(*frames, layout)
    flags = torch.stack([has_loud_user(seen, present), moving])
    # Tensors without values may hold anybody.
    flags = torch.ones_like(flags, device="cpu") if row.is_meta else flags.cpu()
    seen = track_clocks(seen, places_of(flags[0], row.device), *frames)
    return follow_moving(seen, places_of(flags[1], row.device), doppler)


def estimate_still(
    samples: Tensor,
    offset: Tensor,
    row: Tensor,
    start: Tensor,
    common: Tensor,
    present: Tensor,
    layout: FrameLayout,
) -> tuple[Observation, Tensor, Tensor]:
    """Differentiable in the raw ``samples``, whose DC is ``offset``. It waits for no device.

    Args:
        start: ``[frames]``. The windows begin ``layout.starts`` after it.
        common: ``[frames]``: a rough frequency offset in cycles per sample.
        present: bool ``[frames, users]``. A user who is absent gets a zero channel.

    Returns:
        The observation if nobody moves; bool ``[frames]``: where somebody does; and a guess of
        each user's Doppler spread.
    """
    filters = filters_of(layout, samples.dtype, samples.device)
    first = _estimated(layout, filters, samples, offset, row, start, common, present)
    seen, pilots = _at_rest(first), first.pilots
    assert pilots is not None
    if not can_follow(layout):
        return seen, torch.zeros_like(present[:, 0]), torch.zeros_like(pilots.drift)
    moving, doppler = find_motion(pilots)
    # A frame that is cut off only seems to move.
    return seen, moving & (start <= samples.shape[-1] - layout.length), doppler


def has_loud_user(seen: Observation, present: Tensor) -> Tensor:
    """bool ``[slots]``: where one user's clock drift, slight as it is, may bury another user."""
    p = seen.pilots
    assert p is not None
    kind = p.layout, p.channel.dtype, p.channel.device
    if filters_of(*kind).tracks_drift or not drift_filters_of(*kind).tracks_drift:
        return torch.zeros_like(present[:, 0])
    rails = torch.view_as_real(p.channel.detach()).flatten(2)
    energy = torch.linalg.vector_norm(rails, dim=-1).square()
    weakest = energy.masked_fill(~present, math.inf).amin(-1)
    return energy.amax(-1) > torch.maximum(_AHEAD * weakest, _LOUD * p.noise_var.sum((1, 2)))


def track_clocks(seen: Observation, rows: Tensor, *frames: Tensor) -> Observation:
    """Estimate the slots ``rows``, ascending, again with clock drift. ``seen`` is used up.

    ``frames`` are the tensors that :func:`estimate_still` was given.
    """
    pilots = seen.pilots
    assert pilots is not None
    if not len(rows):
        return seen
    filters = drift_filters_of(pilots.layout, seen.y.dtype, seen.y.device)
    again = _estimated(pilots.layout, filters, *frames[:2], *(each[rows] for each in frames[2:]))
    seen = replace(seen, pilots=replace(pilots, motion=None))
    return _at_rest(with_rows(seen, rows, again, spoil=True))


def follow_moving(seen: Observation, rows: Tensor, doppler: Tensor) -> Observation:
    """Follow the users through the slots ``rows``, ascending. ``seen`` is used up."""
    assert seen.pilots is not None
    slots, pilots = len(seen.y), replace(seen.pilots, motion=None)
    if not len(rows) or not can_follow(pilots.layout):
        return seen
    if len(rows) < slots and (seen.y.is_cpu or 2 * len(rows) <= slots):
        followed = observe(seen.y[rows], follow_pilots(pilots[rows], doppler[rows]))
        return with_rows(seen, rows, followed, spoil=True)
    # Where most move, following all and putting the others back spares a GPU more copying.
    followed = observe(seen.y, follow_pilots(pilots, doppler))
    if len(rows) == slots:
        return followed
    still = rows.new_zeros(slots).index_fill_(0, rows, 1).argsort(stable=True)[: slots - len(rows)]
    return with_rows(followed, still, seen[still], spoil=True)


def observe(y: Tensor, pilots: Pilots, cover: Tensor | None = None) -> Observation:
    """The observation that these estimates imply, on the data subcarriers."""
    cells, filters = cells_of(pilots.layout, y.dtype, y.device), filters_for(pilots)
    variation = None if (motion := motion_in(pilots)) is None else motion.variation
    h = data_channel(pilots.channel, pilots.phase, pilots.drift, variation, cells, filters)
    return _observation(y, h, pilots, cells, filters, cover)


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


def _estimated(layout: FrameLayout, filters: Filters, *frames: Tensor) -> Observation:
    cells = cells_of(layout, frames[0].dtype, frames[0].device)
    y, h, *known = estimate(*frames, cells, filters, shares_pilots(layout))
    pilots = Pilots(layout, *known)
    if not filters.tracks_drift and not y.is_cpu:  # A stride of 0 tells so without a wait.
        pilots = replace(pilots, drift=pilots.drift.new_zeros(()).expand_as(pilots.drift))
    return _observation(y.permute(0, 2, 3, 1), h, pilots, cells, filters)


def _at_rest(seen: Observation) -> Observation:
    assert seen.pilots is not None
    return replace(seen, pilots=replace(seen.pilots, motion=Motion.none(seen.pilots)))


def _observation(
    y: Tensor,
    h: Tensor,
    pilots: Pilots,
    cells: Cells,
    filters: Filters,
    cover: Tensor | None = None,
) -> Observation:
    motion, noise = motion_in(pilots), columns(pilots.noise_var, cells.data)
    fit = _fit(pilots, motion, cells, filters)
    if motion is not None:
        # What the estimates may be off by counts as noise: its mean on each subcarrier, times a
        # factor for each symbol.
        assert fit is not None
        error = columns(motion.error, cells.data)
        still, noise = noise, noise + error.mean(2)
        share = (still / noise).mean(-1)[:, None, None]
        more = (error / noise[:, :, None]).mean(-1).mT[:, :, None]
        fit = replace(fit, rest=more.addcmul(fit.rest, share))
    return Observation(y, h.permute(0, 3, 4, 2, 1), noise.mT[:, None], pilots, cover, fit)


def _fit(
    pilots: Pilots, motion: Motion | None, cells: Cells, filters: Filters
) -> Distortion | None:
    """The pilots lie among the data, so they meet the same distortion and the same bursts."""
    if not len(cells.pilots):
        return None
    later, users = slice(cells.training_symbols, None), pilots.channel.shape[1]
    sent = cells.tones[:users] * pilots.phase[..., later, None]
    if filters.tracks_drift:
        numbers = cells.subcarriers[cells.pilots]
        sent = sent * drift_turn(pilots.drift, cells.times[later], numbers, cells.fft_size)
    known = (columns(values, cells.pilots) for values in (pilots.channel, pilots.noise_var))
    tones = pilots.tones
    if motion is not None:
        change = columns(motion.variation[..., later, :], cells.pilots)
        tones = tones - (change * sent[:, :, None]).sum(1)
    gain, level, rest = distortion(tones, sent, *known)
    return Distortion(gain, level, rest.mT[:, :, None])
