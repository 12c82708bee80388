"""Launches the Triton kernels that score whole frames."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from ncma_torch.kernels import gpu
from ncma_torch.kernels.estimate.filters import Filters
from ncma_torch.kernels.estimate.tracking.gpu import drift_scale
from ncma_torch.kernels.frames.cells import Cells
from ncma_torch.kernels.frames.gpu import dense, launch_on_grid
from ncma_torch.kernels.registration import like

_CELLS = 256


def still_scores(*arguments: Any) -> tuple[Tensor, ...]:
    *given, cells, filters = arguments
    y, training, *_, channel, phase, _, noise = given
    (slots, users, antennas, used), symbols = channel.shape, len(cells.times)
    turned, residual = (y.new_empty(slots, lines, symbols, used) for lines in (users, antennas))
    weight = y.new_empty(slots, symbols, used, dtype=torch.float32)
    _weigh(given, (weight.new_empty(0), turned, residual, weight), cells, filters, False)

    measured, score, information, errors = like(phase, channel, channel.real, noise.float())
    level, sizes = weight.new_empty(slots), (users, antennas, symbols)
    tensors = residual, weight, turned, channel, noise, phase, measured, score, information
    launch_on_grid("refine.gpu_sums.scores", slots * users, tensors, cells, *sizes)
    cellwise = residual, weight, training, errors, level
    launch_on_grid("refine.gpu_sums.squared_errors", slots, cellwise, cells, antennas, symbols)
    return measured, score, information, errors, level


def moving_scores(*arguments: Any) -> tuple[Tensor, Tensor]:
    *given, variation, cells, filters = arguments
    matched, energy = like(variation, variation.real[:, :, 0])
    _weigh(given, (variation, energy, matched, energy.new_empty(0)), cells, filters, True)
    return matched, energy


def _weigh(
    given: Sequence[Tensor], others: Sequence[Tensor], cells: Cells, filters: Filters, moving: bool
) -> None:
    y, _, _, mean, variance, channel, *_ = given
    (slots, users, antennas, used), symbols = channel.shape, len(cells.times)
    gpu.needs(y.shape == (slots, antennas, symbols - cells.training_symbols, len(cells.data)))
    gpu.needs(mean.is_complex() and mean.shape == variance.shape == (slots, users, *y.shape[2:]))
    gpu.launch(
        "refine.gpu_cells.weigh",
        slots * -(-symbols * used // _CELLS),
        *map(dense, (*given, cells.known, cells.times, cells.subcarriers, cells.ranks, *others)),
        *(users, antennas, cells.training_symbols, symbols, used, len(cells.data)),
        drift_scale(cells, filters),
        MOVING=moving,
        CELLS=_CELLS,
        **gpu.all_registers(),
    )
