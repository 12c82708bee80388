"""The delays and Doppler spreads that a layout can follow, as tables."""

import math

import torch
from torch import Tensor

from ncma_torch._constants import constant
from ncma_torch.kernels.phasors import rotation
from ncma_torch.kernels.wiener.tables import REACH, Delays, Dopplers, Speeds, Tables
from ncma_torch.ofdm.cells import cells_of
from ncma_torch.ofdm.filters import filters_of
from ncma_torch.ofdm.layout import FrameLayout, early_samples

_RATIO = 1.25  # Between neighbouring Doppler spreads.
_SLOWEST = 0.008  # Cycles of Doppler shift in a frame.
_BAND_PATHS = 17  # The delays that one band of subcarriers has to tell apart.
_STEP = 0.4  # Between neighbouring delays, over the band's resolution.
_TAIL, _TAIL_WIDTH = 0.15, 1.5  # This share of the power has a wider spread, for robustness.
_TERMS = (4, 6, 12)  # Slower users are solved with fewer functions of time.
_HEADROOM = 3  # By so much a first guess of the Doppler spread may be too low.
_WANDERING = 0.0125  # Cycles of Doppler shift in a symbol, above which fading hides phase noise.


def most_terms(layout: FrameLayout) -> int:
    """Functions of time that one path's gain is made of."""
    return min(6 + layout.data_symbols // 24, 24, len(layout.starts))


def _fastest(terms: int, layout: FrameLayout) -> float:
    """The greatest Doppler spread, in cycles per sample, that so many terms follow."""
    return max(terms - 2, 1) / 2 / layout.length


def doppler_limit(layout: FrameLayout) -> float:
    """The Doppler spread, in cycles per sample, beyond which packets are lost at any SNR."""
    return 0.65 * _fastest(most_terms(layout), layout)


def _fastest_place(terms: int, layout: FrameLayout) -> int:
    """The last of ``Dopplers.spreads`` that so many terms follow."""
    return _steps(layout) + math.floor(
        math.log(_fastest(terms, layout) / _fastest(most_terms(layout), layout), _RATIO)
    )


def _steps(layout: FrameLayout) -> int:
    return math.ceil(
        math.log(_fastest(most_terms(layout), layout) * layout.length / _SLOWEST, _RATIO)
    )


@constant
def tables_of(layout: FrameLayout, dtype: torch.dtype, device: torch.device) -> Tables:
    """``dtype`` is complex."""
    kind, most = (layout, dtype, device), most_terms(layout)
    spreads, _, _ = dopplers = dopplers_of(layout, dtype.to_real(), device)
    terms = [count for count in _TERMS if count < most] + [most]
    speeds = Speeds(
        spreads.new_tensor([_fastest(count, layout) / _HEADROOM for count in terms[:-1]]),
        (spreads * (layout.fft_size + layout.prefix) < _WANDERING).to(spreads.dtype),
    )
    tops = [_fastest_place(count, layout) for count in terms]
    return Tables(cells_of(*kind), filters_of(*kind), _delays(*kind), dopplers, speeds, terms, tops)


def _delays(layout: FrameLayout, dtype: torch.dtype, device: torch.device) -> Delays:
    size, span = layout.fft_size, layout.used[-1] - layout.used[0] + 1
    half = max(min(layout.prefix, size // 4), 4) / 2 + 2
    bands = math.ceil(2 * half * span / size / _BAND_PATHS)
    width = -(-span // bands)
    numbers, step = torch.arange(width).double() - (width - 1) / 2, _STEP * size / width
    count = math.ceil(half / step)
    scanned = torch.arange(-3 * count, 3 * count + 1).double() * step
    scanned = scanned[(scanned.abs() <= size / 2) | (scanned.abs() <= count * step)]
    scan = rotation(2 * math.pi / size * numbers[:, None] * scanned)
    # A response is even in its real part and odd in the other, so their sum loses nothing.
    near = scan[:, scanned.abs() <= count * step].conj()
    vectors, values, _ = torch.linalg.svd(near.real + near.imag, full_matrices=False)
    vectors = vectors[:, values > 3e-3 * values[0]]
    basis = torch.complex(vectors + vectors.flip(0), vectors - vectors.flip(0)) / 2
    windows = 1 / (1 + ((scanned[:, None] - scanned) / (0.9 * half)) ** 8)
    places = torch.tensor(layout.used) - layout.used[0]
    edges = torch.searchsorted(places, width * torch.arange(bands + 1))
    basis, paths = basis.to(dtype), vectors.T @ (near.real + near.imag)
    filters = (basis @ paths.to(dtype)).conj_physical()
    real = (t.to(dtype.to_real()) for t in (scanned, windows, torch.tensor(early_samples(layout))))
    tables = places, edges, basis, paths.to(dtype.to_real()), filters, scan.to(dtype), *real
    return Delays(*(table.contiguous().to(device) for table in tables))


@constant
def dopplers_of(layout: FrameLayout, dtype: torch.dtype, device: torch.device) -> Dopplers:
    """``dtype`` is real. The spectrum is Jakes': ``J0(2π spread Δt)``."""
    terms, times = most_terms(layout), cells_of(layout, torch.complex128, torch.device("cpu")).times
    steps = _steps(layout)
    spreads = _fastest(terms, layout) * _RATIO ** torch.arange(-steps, 1).double()
    sines = torch.cat(
        [
            _sines(spreads, times, terms) * (1 - _TAIL) ** 0.5,
            _sines(_TAIL_WIDTH * spreads, times, terms) * _TAIL**0.5,
        ],
        -1,
    )
    vectors, values, _ = (part[..., :terms] for part in torch.linalg.svd(sines, False))
    near = torch.arange(len(spreads))[:, None] + torch.arange(-REACH, REACH + 1)
    powers = (vectors.mT[:, None] @ sines[near.clamp(0, steps)]).square().sum(-1)
    ratios = (powers / (values.square()[:, None] + 1e-20)).clamp(1e-3, 1e3)
    shapes = vectors * values[:, None]
    return Dopplers(*(table.to(device, dtype) for table in (spreads, shapes, ratios)))


def _sines(spreads: Tensor, times: Tensor, count: int) -> Tensor:
    """``[spreads, times, 4 count]``, whose products with their transposes are the correlations."""
    shifts = ((torch.arange(2 * count) + 0.5) * math.pi / (4 * count)).double().cos()
    phases = 2 * math.pi * spreads[:, None, None] * times[:, None] * shifts
    return torch.cat([phases.cos(), phases.sin()], -1) / math.sqrt(2 * count)
