"""Launches the Triton kernels that track frequency, drift and phase."""

from torch import Tensor

from ncma_torch.kernels import gpu
from ncma_torch.kernels.estimate.filters import Filters
from ncma_torch.kernels.frames.cells import Cells
from ncma_torch.kernels.frames.gpu import dense
from ncma_torch.kernels.registration import like

MEMORIES, _SYMBOLS = 8, 32  # The sizes of a tile.


def drift_scale(cells: Cells, filters: Filters) -> float:
    """Times drift, time and subcarrier, this is a turn in cycles."""
    return filters.tracks_drift / cells.fft_size


def find_frequency(measured: Tensor, guess: Tensor, cells: Cells, filters: Filters) -> Tensor:
    (frequency,) = like(guess.float())
    tensors = cells.times, filters.trials, filters.step, frequency
    _launch("gpu_frequency.find_frequency", measured, guess, tensors, len(filters.trials))
    return frequency


def find_frequency_backward(
    grad: Tensor, measured: Tensor, guess: Tensor, cells: Cells, filters: Filters
) -> list[Tensor]:
    found = like(measured, guess.float())
    tensors = cells.times, filters.trials, filters.step, grad, *found
    _launch("gpu_frequency.gradient", measured, guess, tensors, len(filters.trials))
    return found


def smooth_phase(measured: Tensor, frequency: Tensor, cells: Cells, filters: Filters) -> Tensor:
    (phase,) = like(measured)
    tensors = cells.times, filters.rates, filters.prior, _scratch(measured, 1), phase
    sizes = cells.training_symbols, len(filters.rates)
    _launch("gpu_phase.smooth_phase", measured, frequency, tensors, *sizes)
    return phase


def smooth_phase_backward(
    grad: Tensor, measured: Tensor, frequency: Tensor, cells: Cells, filters: Filters
) -> list[Tensor]:
    found = like(measured, frequency.float())
    scratch = _scratch(measured, 1), _scratch(measured, MEMORIES + 1)
    tensors = cells.times, filters.rates, filters.prior, grad, *scratch, *found
    sizes = cells.training_symbols, len(filters.rates)
    _launch("gpu_phase_gradient.gradient", measured, frequency, tensors, *sizes)
    return found


def remove_drift(
    measured: Tensor, frequency: Tensor, parts: Tensor, cells: Cells, filters: Filters
) -> Tensor:
    """Each user's drift. The data symbols of ``measured`` are added up anew, without it.

    Args:
        parts: ``[..., data symbols, pilots]``: what each pilot adds to ``measured``.
    """
    (drift,) = like(frequency)
    tensors = parts, cells.times, cells.subcarriers, cells.pilots, filters.drifts, drift
    sizes = cells.training_symbols, len(cells.pilots), len(filters.drifts)
    _launch(
        "gpu_drift.remove_drift", measured, frequency, tensors, *sizes, drift_scale(cells, filters)
    )
    return drift


def _scratch(measured: Tensor, rows: int) -> Tensor:
    *senders, symbols = measured.shape
    return measured.new_empty(*senders, rows, -(-symbols // _SYMBOLS), _SYMBOLS)


def _launch(
    name: str, measured: Tensor, frequency: Tensor, tensors: tuple[Tensor, ...], *sizes: float
) -> None:
    """A program for each row of measurements."""
    gpu.needs(measured.shape[:-1] == frequency.shape)
    gpu.launch(
        f"estimate.tracking.{name}",
        frequency.numel(),
        *map(dense, (measured, frequency, *tensors)),
        *(measured.shape[-1], *sizes),
        SYMBOLS=_SYMBOLS,
        num_warps=4,
        **gpu.all_registers(),
    )
