"""Launches the Triton Wiener filter, for single precision."""

from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from ncma_torch.kernels import gpu
from ncma_torch.kernels.estimate.noise.gpu import estimate_noise
from ncma_torch.kernels.estimate.tracking.gpu import drift_scale
from ncma_torch.kernels.frames.gpu import launch_on_grid
from ncma_torch.kernels.wiener import reference
from ncma_torch.kernels.wiener.gpu_steps import filter_cells, launch
from ncma_torch.kernels.wiener.reference import Followed, Guess
from ncma_torch.kernels.wiener.tables import PATHS, Tables


@gpu.or_twin(reference.follow)
def follow(matched: Tensor, energy: Tensor, *given: Any) -> Followed:
    guess, tables = _served(given)
    energy = energy.contiguous().expand(*guess.phase.shape, -1)
    cells = gpu.rails(matched.contiguous()), None, energy, None, energy.stride(0)
    return filter_cells(cells, guess._replace(phase=guess.phase.clone()), tables)


@gpu.or_twin(reference.follow_pilots)
def follow_pilots(
    training: Tensor, tones: Tensor, known: Tensor, columns: Tensor, length: int, *given: Any
) -> tuple[Tensor, ...]:
    guess, tables = _served(given)
    (slots, users, antennas, used), cells = guess.channel.shape, tables.cells
    gpu.needs(len(cells.repeats) > 0)
    training, tones, known = (gpu.rails(each.contiguous()) for each in (training, tones, known))
    errors, level = torch.empty_like(guess.noise), training.new_empty(slots, antennas)
    frequency = pad(guess.frequency, (0, len(cells.training) - users))
    launch_on_grid(
        "estimate.gpu_errors.of_repeats",
        slots * antennas,
        (training, cells.owner, cells.repeats, frequency, errors, level),
        cells,
        *(len(cells.training), antennas, len(cells.repeats), cells.fft_size),
    )
    least = estimate_noise(errors, len(cells.repeats), level)
    guess = reference.allow_for_speed(guess, least, length, cells)
    new = filter_cells((training, tones, known, columns, 0), guess, tables)

    count = cells.training_symbols
    launch(
        "gpu_training.training_errors",
        slots * antennas * -(-used // 64),
        *(
            training,
            known,
            *map(gpu.rails, (new.channel, new.variation[..., :count, :], new.phase)),
        ),
        *(guess.drift, errors, cells.times, cells.subcarriers),
        *(users, antennas, used, len(cells.times), count, drift_scale(cells, tables.filters)),
    )
    return *new, guess.drift, estimate_noise(errors, count, level)


def _served(given: tuple[Any, ...]) -> tuple[Guess, Tables]:
    """The tiles hold these sizes."""
    guess, tables = reference.unpack(given)
    (slots, users), (size, delays) = guess.doppler.shape, tables.delays.paths.shape
    gpu.needs(slots > 0 and users <= 8 and len(tables.dopplers.spreads) <= 64)
    gpu.needs(PATHS <= size <= 32 and delays < 48)
    return Guess(*(each.resolve_conj().contiguous() for each in guess)), tables
