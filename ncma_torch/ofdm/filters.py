"""The estimator's tables for a frame layout."""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from ncma_torch._checks import readable
from ncma_torch._constants import constant, indices
from ncma_torch.kernels.estimate.filters import WIDEST, Filters
from ncma_torch.kernels.estimate.tracking import DRIFT, turn
from ncma_torch.kernels.phasors import rotation
from ncma_torch.ofdm.cells import cells_of
from ncma_torch.ofdm.layout import FrameLayout
from ncma_torch.ofdm.observation import Pilots

# RMS delay spreads to choose from, in 64ths of a symbol.
_SPREADS = (0.02, 0.1, 0.2, 0.35, 0.55, 0.8, 1.2, 1.8, 2.7, 4.0, 8.0)
_LONG_SPREADS = (5.6, 12.0)  # More, for long prefixes and for the many subcarriers that tell them.
_SKIRT = 4  # Polynomials over which a path fades out, past the last that it fills.
_SEARCH = 0.07  # Subcarrier spacings on each side of the first guess of a frequency offset.
_MEMORIES = (math.inf, 16.0, 6.0, 2.5, 1.1, 0.5)  # Of the phase, in symbols.
_STEADY = 2.0  # Nats in favour of a phase that follows a straight line.
_MATTERS = 0.25  # Radians of drift in a frame, from which every slot is searched for it.


@constant
def filters_of(layout: FrameLayout, dtype: torch.dtype, device: torch.device) -> Filters:
    """``dtype`` is complex."""
    cells, real = cells_of(layout, dtype, device), dtype.to_real()
    times, half = cells.times, layout.prefix / 2 / layout.fft_size
    bands = _bands(len(layout.used))
    places = {k: place for place, k in enumerate(k for band in bands for k in band)}
    numbers = [[layout.used[k] for k in band] for band in bands]
    long = len(bands) > 1 or 4 * layout.prefix > layout.fft_size
    spreads = (*_SPREADS, *_LONG_SPREADS) if long else _SPREADS
    basis, shapes = (table.to(device, real) for table in _polynomials(numbers, spreads, half))
    width = len(bands[0])
    tail = min(width // 3, max(width // 8, 4)) if long else width // 3
    outer = max(width - math.ceil(width * math.sin(math.pi * half)) - _SKIRT, tail)
    step = 1 / (6 * layout.length)
    reach = math.ceil(_SEARCH / layout.fft_size / step) + 1
    period = layout.fft_size + layout.prefix
    memories = _memories(times / period)
    return Filters(
        bands=torch.tensor(bands, device=device),
        places=indices(tuple(places.values()), device),
        basis=basis.to(dtype),
        real_bases=torch.stack([basis.mT, basis]).contiguous(),
        padded_bases=pad(torch.stack([basis, basis.mT], 1), (0, WIDEST - width) * 2).contiguous(),
        shapes=shapes,
        beyond=times.new_tensor([0] * (width - tail) + [1 / tail] * tail),
        outer=times.new_tensor([0] * (width - outer) + [1 / outer] * outer),
        middle=rotation(-2 * math.pi * half * cells.subcarriers),
        trials=turn(-step * torch.arange(-reach, reach + 1).to(times), times),
        step=times.new_tensor(step),
        memories=torch.cat(memories, 1).to(dtype),
        decays=torch.stack([memory.diagonal(1) for memory in memories]),
        rates=times.new_tensor([1 / (memory * period) for memory in _MEMORIES]),
        prior=times.new_tensor([_STEADY * math.isinf(memory) for memory in _MEMORIES]),
        drifts=_drifts(layout, _MATTERS).to(times),
    )


@constant
def drift_filters_of(layout: FrameLayout, dtype: torch.dtype, device: torch.device) -> Filters:
    """The same, but they track clock drift in short frames too."""
    filters = filters_of(layout, dtype, device)
    return filters._replace(drifts=_drifts(layout, 0).to(filters.drifts))


def filters_for(pilots: Pilots) -> Filters:
    """Those that allow for its ``drift``, unless it is plain without a wait that there is none."""
    drift = pilots.drift
    steady = not drift.any() if readable(drift) else not any(drift.stride())
    steady = steady and not torch.compiler.is_exporting()  # A file must serve every slot.
    kind = pilots.layout, pilots.channel.dtype, pilots.channel.device
    return (filters_of if steady else drift_filters_of)(*kind)


def _bands(used: int) -> list[range]:
    """The fewest of one width that cover the subcarriers."""
    count = math.ceil(used / WIDEST)
    width = math.ceil(used / count)
    firsts = (band * (used - width) // max(count - 1, 1) for band in range(count))
    return [range(first, first + width) for first in firsts]


def _polynomials(
    bands: list[list[int]], spreads: tuple[float, ...], half: float
) -> tuple[Tensor, Tensor]:
    """The bases, and each spread's power in them, for two-sided exponential delay profiles.

    The last profile is flat over the prefix, which reaches ``half`` of a symbol either way.
    """
    numbers = torch.tensor(bands, dtype=torch.float64, device="cpu")[..., None]
    numbers, width = numbers - numbers.mean(1, keepdim=True), numbers.shape[1]
    apart = (2 * math.pi / 64 * (numbers - numbers.mT)).square() / 2
    basis = torch.ones_like(numbers) / math.sqrt(width)
    while basis.shape[-1] < width:
        higher = numbers * basis[..., -1:]
        for _ in range(2):  # Once is not enough in floating point.
            higher = higher - basis @ (basis.mT @ higher)
        basis = torch.cat([basis, higher / higher.norm(dim=1, keepdim=True)], -1)
    correlations = [1 / (1 + apart * s**2) for s in spreads]
    correlations.append(torch.sinc(2 * half * (numbers - numbers.mT)))
    shapes = torch.stack([(basis * (each @ basis)).sum(1) for each in correlations])
    return basis, shapes.mean(1).clamp(min=0)


def _memories(times: Tensor) -> list[Tensor]:
    apart = (times[:, None] - times).abs()
    ages = (apart / memory for memory in _MEMORIES)  # Weights that would be denormal are zero.
    return [(-age.clamp(max=60)).exp() * ((apart > 0) & (age < 60)) for age in ages]


def _drifts(layout: FrameLayout, least: float) -> Tensor:
    """None, unless a drifting clock turns the outer subcarriers by ``least`` radians in a frame."""
    outer = 2 * math.pi * max(map(abs, layout.used)) / layout.fft_size * layout.length
    if DRIFT * outer <= least or not layout.pilot_subcarriers:
        return torch.zeros(0)
    steps = max(math.ceil(3 * DRIFT * outer / 0.1), 18)  # At most 5 ppm each, for a loud user.
    return torch.linspace(-3 * DRIFT, 3 * DRIFT, 2 * steps + 1)
