"""From raw samples to the channel, phase and noise of every user, in plain torch."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ncma_torch.kernels.estimate import tracking
from ncma_torch.kernels.estimate.filters import Filters
from ncma_torch.kernels.estimate.gains import data_channel
from ncma_torch.kernels.estimate.measurement import measure_phase
from ncma_torch.kernels.estimate.noise import estimate_noise
from ncma_torch.kernels.estimate.smoothing.reference import smooth_channel
from ncma_torch.kernels.estimate.steps import as_kernel
from ncma_torch.kernels.frames.cells import Cells
from ncma_torch.kernels.frames.training import (
    channel_sums,
    despread,
    repeat_errors,
    repeat_frequency,
)
from ncma_torch.kernels.frames.windows import columns, read_grid
from ncma_torch.kernels.phasors import TINY, power


def new_outputs(samples: Tensor, present: Tensor, cells: Cells) -> tuple[Tensor, ...]:
    (slots, users), antennas, real = present.shape, samples.shape[1], samples.dtype.to_real()
    (count, used), (_, symbols, pilots) = cells.sent.shape, cells.tones.shape
    return (
        samples.new_empty(slots, antennas, symbols, used - pilots),
        samples.new_empty(slots, users, antennas, symbols, used - pilots),
        samples.new_empty(slots, antennas, count, used),
        samples.new_empty(slots, antennas, symbols, pilots),
        samples.new_empty(slots, users, antennas, used),
        samples.new_empty(slots, users, count + symbols),
        samples.new_empty(slots, users, dtype=real),
        samples.new_empty(slots, users, dtype=real),
        samples.new_empty(slots, antennas, used, dtype=real),
    )


@as_kernel
def estimate(
    samples: Tensor,
    offset: Tensor,
    row: Tensor,
    start: Tensor,
    common: Tensor,
    present: Tensor,
    cell_tables: Sequence[Tensor],
    filter_tables: Sequence[Tensor],
    shared: bool,
) -> tuple[Tensor, ...]:
    cells, filters = Cells(*cell_tables), Filters(*filter_tables)
    grid = read_grid(samples, row, start[:, None] + cells.starts, common, cells, offset)
    users, count = present.shape[1], cells.training_symbols
    training, data = grid[:, :, :count].contiguous(), grid[:, :, count:]
    sent, tones = cells.training[:users], columns(data, cells.pilots)
    level = power(training).mean((-2, -1))

    frequency = repeat_frequency(training, cells, common)
    if len(cells.repeats):
        errors = repeat_errors(training, cells, frequency)
        noise = estimate_noise(errors, len(cells.repeats), level.mean(1))
    else:
        noise = (level[..., None] / 10 + TINY).expand(-1, -1, grid.shape[-1])

    # The channel and the phase each need the other, so they are found in turn.
    cross, energy = despread(training, sent), cells.energy[:users, None]
    frequency, there = frequency[:, :users], present[..., None, None]
    precision = energy / noise[:, None]
    raw = channel_sums(cross, tracking.turn(frequency, cells.times[:count])) / energy
    channel = smooth_channel(raw, precision, cells, filters) * there
    measured = measure_phase(cross, tones, channel, noise, cells, shared)
    frequency, drift, phase = _track(*measured, frequency, cells, filters)

    if filters.tracks_drift:  # It shows within the training too, where symbols are long.
        turn = tracking.drift_turn(drift, cells.times[:count], cells.subcarriers, cells.fft_size)
        cross, sent = cross * turn.conj()[:, :, :, None], sent * turn
    raw = channel_sums(cross, phase[..., :count]) / energy
    channel = smooth_channel(raw, precision, cells, filters, channel, 2) * there
    faded = phase[:, :, None, :count, None] * sent[..., None, :, :] * channel[:, :, :, None]
    noise = estimate_noise(power(training - faded.sum(1)).mean(-2), count, level.mean(1))
    y, h = columns(data, cells.data), data_channel(channel, phase, drift, None, cells, filters)
    return y, h, training, tones, channel, phase, frequency, drift, noise


def _track(
    training: Tensor, tones: Tensor, guess: Tensor, cells: Cells, filters: Filters
) -> tuple[Tensor, Tensor, Tensor]:
    """Each user's frequency offset, drift and phase, from what ``measure_phase`` gives."""
    measured, drift = torch.cat([training, tones.sum(-1)], -1), 0 * guess
    frequency = tracking.find_frequency(measured, guess, cells, filters)
    if filters.tracks_drift:
        times, numbers = cells.times[cells.training_symbols :], cells.subcarriers[cells.pilots]
        steady = tones * tracking.turn(-frequency, times)[..., None]
        drift = tracking.find_drift(steady, cells, filters)
        tones = tones * tracking.drift_turn(-drift, times, numbers, cells.fft_size)
        measured = torch.cat([training, tones.sum(-1)], -1)
        frequency = tracking.find_frequency(measured, frequency, cells, filters)
    return frequency, drift, tracking.smooth_phase(measured, frequency, cells, filters)
