"""Each user's frequency offset, clock drift and phase, from a measurement on every symbol.

A measurement is ``Σ conj(h x) y / noise_var`` over a symbol's known cells: its angle is the phase,
and its size says how far to trust that.
"""

import math

import torch
from torch import Tensor

from ncma_torch.kernels.estimate.filters import Filters
from ncma_torch.kernels.frames.cells import Cells
from ncma_torch.kernels.phasors import TINY, power, rotation, unit

DRIFT = 30e-6  # The spread of sample clocks that is expected; three times as much is found.
DRIFT_BLOCK = 8  # Symbols over which the phase is taken to hold.


def find_frequency(measured: Tensor, guess: Tensor, cells: Cells, filters: Filters) -> Tensor:
    """The offset ``[...]``, in cycles per sample, that best explains ``[..., symbols]``."""
    times, tones, step = cells.times, filters.trials.T, filters.step
    spectrum = (power(measured * turn(-guess, times) @ tones) + TINY).sqrt()
    peak = spectrum[..., 1:-1].argmax(-1, keepdim=True)
    below, top, above = (spectrum.gather(-1, peak + i)[..., 0] for i in range(3))
    between = ((above - below) / (4 * top - 2 * above - 2 * below + TINY)).clamp(-1, 1)
    return guess + step * (peak[..., 0] + 1 + between - tones.shape[1] // 2)


def smooth_phase(measured: Tensor, frequency: Tensor, cells: Cells, filters: Filters) -> Tensor:
    """Unit complex ``[..., symbols]``: a straight line, and as much wander as the data bear out.

    Filters of several memories each predict every data symbol from the others, and are weighted
    by how well they do.
    """
    line = turn(frequency, cells.times)
    measured = (measured * line.conj())[..., None, :]
    others = (measured[..., 0, :] @ filters.memories).unflatten(-1, (len(filters.prior), -1))
    data = slice(cells.training_symbols, None)
    fit = 2 * (unit(others[..., data]).conj() * measured[..., data]).real.sum(-1)
    blend = (fit + filters.prior).softmax(-1)[..., None]
    return unit((blend * unit(others + measured)).sum(-2)) * line


def find_drift(measured: Tensor, cells: Cells, filters: Filters) -> Tensor:
    """Clock drift ``[...]`` from ``[..., data symbols, pilots]``, free of frequency offset."""
    times, drifts = cells.times[cells.training_symbols :], filters.drifts
    turns = drift_turn(-drifts, times, cells.subcarriers[cells.pilots], cells.fft_size)
    padding = (0, 0, 0, -len(times) % DRIFT_BLOCK)
    measured, turns = (
        torch.nn.functional.pad(t, padding).unflatten(-2, (-1, DRIFT_BLOCK)).flatten(-2)
        for t in (measured, turns)
    )
    sums = torch.einsum("...bc,dbc->...db", measured, turns)
    fit = 2 * (power(sums) + TINY).sqrt().sum(-1) - (drifts / DRIFT).square() / 2
    return fit.softmax(-1) @ drifts


def turn(frequency: Tensor, times: Tensor) -> Tensor:
    """The phase ``[..., times]`` that an offset ``[...]`` gives."""
    return rotation(2 * math.pi * frequency[..., None] * times)


def drift_turn(drift: Tensor, times: Tensor, subcarriers: Tensor, fft_size: int) -> Tensor:
    """The phase ``[..., times, subcarriers]`` that a drift ``[...]`` gives."""
    return turn(drift[..., None] * times / fft_size, subcarriers)


def cell_turn(phase: Tensor, drift: Tensor, cells: Cells, filters: Filters) -> Tensor:
    """Phase and drift together, in each cell: ``[..., symbols, used or 1]``."""
    if not filters.tracks_drift:
        return phase[..., None]
    return phase[..., None] * drift_turn(drift, cells.times, cells.subcarriers, cells.fft_size)
