"""Launches the Triton estimate, for single precision and pilots that no users share."""

from typing import Any

import torch
from torch import Tensor

from ncma_torch.kernels import gpu
from ncma_torch.kernels.estimate import reference
from ncma_torch.kernels.estimate.filters import Filters
from ncma_torch.kernels.estimate.gains.gpu import data_channel
from ncma_torch.kernels.estimate.noise.gpu import estimate_noise
from ncma_torch.kernels.estimate.smoothing.gpu import smooth
from ncma_torch.kernels.estimate.tracking import gpu as tracking
from ncma_torch.kernels.frames.cells import Cells
from ncma_torch.kernels.frames.gpu import launch_on_grid, read_frames
from ncma_torch.kernels.registration import like


@gpu.or_twin(reference.estimate)
def estimate(*arguments: Any) -> tuple[Tensor, ...]:
    *frames, present, cell_tables, filter_tables, shared = arguments
    cells, filters = Cells(*cell_tables), Filters(*filter_tables)
    gpu.needs(not shared and len(cells.repeats) > 0 and present.numel() > 0)
    training, y, tones = read_frames(frames, cells, len(cells.starts))
    frequency, noise, level = _from_repeats(training, frames[4].float(), cells)
    frequency = frequency[:, : present.shape[1]].contiguous()

    # The channel and the phase each need the other, so they are found in turn.
    raw, score, information = _first_sums(training, present, frequency, noise, cells)
    channel, _ = smooth((raw, score, information), cells, filters, 1)
    frequency, drift, phase = _track(training, tones, channel, noise, frequency, cells, filters)
    (count, users, antennas, _), (errors,) = channel.shape, like(noise)
    sizes = users, antennas, len(cells.times), tracking.drift_scale(cells, filters)
    turns = cells.times, cells.subcarriers, phase, drift
    summed = training, cells.training, cells.energy, *turns, channel, information, score
    launch_on_grid("estimate.gpu_sums.second_sums", count * users * antennas, summed, cells, *sizes)
    channel, _ = smooth((channel, score, information), cells, filters, 2)
    fitted = training, cells.sent, cells.owner, *turns, channel, errors
    launch_on_grid("estimate.gpu_errors.of_fit", count * antennas, fitted, cells, *sizes)
    noise = estimate_noise(errors, cells.training_symbols, level)
    h = data_channel(channel, phase, drift, None, cells, filters)
    return y, h, training, tones, channel, phase, frequency, drift, noise


def _from_repeats(training: Tensor, common: Tensor, cells: Cells) -> tuple[Tensor, Tensor, Tensor]:
    """The frequency offsets of all the layout's users, the noise, and each antenna's power."""
    (count, antennas, _, used), users = training.shape, len(cells.training)
    frequency, level = common.new_empty(count, users), common.new_empty(count, antennas)
    errors, given = common.new_empty(count, antennas, used), (training, cells.owner, cells.repeats)
    sizes = users, antennas, len(cells.repeats), cells.fft_size
    launch_on_grid(
        "estimate.gpu_sums.first_frequency",
        count * users,
        (*given, common, frequency),
        cells,
        *sizes,
    )
    tensors = *given, frequency, errors, level
    launch_on_grid("estimate.gpu_errors.of_repeats", count * antennas, tensors, cells, *sizes)
    return frequency, estimate_noise(errors, len(cells.repeats), level), level


def _first_sums(
    training: Tensor, present: Tensor, frequency: Tensor, noise: Tensor, cells: Cells
) -> tuple[Tensor, Tensor, Tensor]:
    """Least-squares channels, scores of zero, and the information in each."""
    raw = training.new_empty(*present.shape, *noise.shape[1:])
    found = raw, torch.empty_like(raw), noise.new_empty(raw.shape)
    tensors = training, cells.training, cells.energy, cells.times, present, frequency, noise, *found
    links = raw.shape[:3]
    launch_on_grid("estimate.gpu_sums.first_sums", links.numel(), tensors, cells, *links[1:])
    return found


def _track(
    training: Tensor,
    tones: Tensor,
    channel: Tensor,
    noise: Tensor,
    guess: Tensor,
    cells: Cells,
    filters: Filters,
) -> tuple[Tensor, Tensor, Tensor]:
    """Each user's frequency offset, drift and phase."""
    (count, users, antennas, _), symbols = channel.shape, len(cells.times)
    measured = channel.new_empty(count, users, symbols)
    parts = channel.new_empty(count, users, *tones.shape[2:])
    tables = cells.training, cells.tones, cells.pilots
    tensors = training, tones, *tables, channel, noise, measured, parts
    sizes = users, antennas, symbols, len(cells.pilots)
    launch_on_grid("estimate.gpu_measurement.measure_phase", count * users, tensors, cells, *sizes)
    frequency = tracking.find_frequency(measured, guess, cells, filters)
    if filters.tracks_drift:
        drift = tracking.remove_drift(measured, frequency, parts, cells, filters)
        frequency = tracking.find_frequency(measured, frequency, cells, filters)
    else:
        drift = torch.zeros_like(guess)
    return frequency, drift, tracking.smooth_phase(measured, frequency, cells, filters)
