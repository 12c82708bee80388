"""The estimator's tables for a frame layout."""

import math

import torch
from torch import Tensor

from ncma_torch._constants import constant
from ncma_torch.kernels.estimate.filters import Filters
from ncma_torch.kernels.estimate.tracking import DRIFT, turn
from ncma_torch.ofdm.cells import cells_of
from ncma_torch.ofdm.layout import FrameLayout

# RMS delay spreads to choose from, in 64ths of a symbol.
_SPREADS = (0.02, 0.1, 0.2, 0.35, 0.55, 0.8, 1.2, 1.8, 2.7, 4.0, 8.0)
_SEARCH = 0.07  # Subcarrier spacings on each side of the first guess of a frequency offset.
_MEMORIES = (math.inf, 16.0, 6.0, 2.5, 1.1, 0.5)  # Of the phase, in symbols.
_STEADY = 2.0  # Nats in favour of a phase that follows a straight line.


@constant
def filters_of(layout: FrameLayout, dtype: torch.dtype, device: torch.device) -> Filters:
    """``dtype`` is complex."""
    times, real = cells_of(layout, dtype, device).times, dtype.to_real()
    basis, shapes = (table.to(device, real) for table in _polynomials(layout.used))
    step = 1 / (6 * layout.length)
    reach = math.ceil(_SEARCH / layout.fft_size / step) + 1
    memories = _memories(times / (layout.fft_size + layout.prefix))
    return Filters(
        basis=basis.to(dtype),
        real_bases=torch.stack([basis.T, basis]).contiguous(),
        shapes=shapes,
        trials=turn(-step * torch.arange(-reach, reach + 1).to(times), times),
        step=times.new_tensor(step),
        memories=torch.cat(memories, 1).to(dtype),
        real_memories=torch.stack(memories),
        prior=times.new_tensor([_STEADY * math.isinf(memory) for memory in _MEMORIES]),
        drifts=_drifts(layout).to(times),
    )


def _polynomials(subcarriers: tuple[int, ...]) -> tuple[Tensor, Tensor]:
    """The basis, and each spread's power in it, for two-sided exponential delay profiles."""
    numbers = torch.tensor(subcarriers, dtype=torch.float64, device="cpu")
    apart = (2 * math.pi / 64 * (numbers[:, None] - numbers)).square() / 2
    basis = torch.ones_like(numbers)[:, None] / math.sqrt(len(numbers))
    while basis.shape[1] < len(numbers):
        higher = numbers * basis[:, -1]
        for _ in range(2):  # Once is not enough in floating point.
            higher = higher - basis @ (higher @ basis)
        basis = torch.column_stack([basis, higher / higher.norm()])
    shapes = torch.stack([(basis * (1 / (1 + apart * s**2) @ basis)).sum(0) for s in _SPREADS])
    return basis, shapes.clamp(min=0)


def _memories(times: Tensor) -> list[Tensor]:
    apart = (times[:, None] - times).abs()
    return [(-(apart / memory).clamp(max=30)).exp() * (apart > 0) for memory in _MEMORIES]


def _drifts(layout: FrameLayout) -> Tensor:
    """None, unless frames are long enough for a drifting clock to turn the outer subcarriers."""
    outer = 2 * math.pi * max(map(abs, layout.used)) / layout.fft_size * layout.length
    if DRIFT * outer <= 0.25 or not layout.pilot_subcarriers:
        return torch.zeros(0)
    return torch.linspace(-3 * DRIFT, 3 * DRIFT, 2 * math.ceil(3 * DRIFT * outer / 0.1) + 1)
