"""The search for a frequency offset in Triton. A program takes one user of a frame."""

import math

import triton
import triton.language as tl

from ncma_torch.kernels import gpu_complex as cx
from ncma_torch.kernels.gpu_language import kernel

_TRIALS = tl.constexpr(64)  # At once.
_TURN = tl.constexpr(2 * math.pi)


@kernel
def find_frequency(
    measured: tl.tensor,
    guess: tl.tensor,
    times: tl.tensor,
    trials: tl.tensor,
    step: tl.tensor,
    frequency: tl.tensor,
    symbols: tl.int32,
    count: tl.int32,
    SYMBOLS: tl.constexpr,
) -> None:
    sender = tl.program_id(0).to(tl.int64)
    measured, centre = measured + 2 * sender * symbols, tl.load(guess + sender)
    peak = _peak(measured, centre, times, trials, symbols, count, SYMBOLS)
    near = peak - 1 + tl.arange(0, 4)[:, None]
    sizes = _size(_spectrum(measured, centre, times, trials, near, symbols, count, SYMBOLS))
    tilt, bend = _parabola()
    between = tl.sum(sizes * tilt) / (tl.sum(sizes * bend) + cx.TINY)
    between = tl.minimum(tl.maximum(between, -1.0), 1.0)
    tl.store(frequency + sender, centre + tl.load(step) * (peak + between - count // 2))


@kernel
def gradient(
    measured: tl.tensor,
    guess: tl.tensor,
    times: tl.tensor,
    trials: tl.tensor,
    step: tl.tensor,
    grad: tl.tensor,
    to_measured: tl.tensor,
    to_guess: tl.tensor,
    symbols: tl.int32,
    count: tl.int32,
    SYMBOLS: tl.constexpr,
) -> None:
    """It flows through the parabola on the three trials at the peak."""
    sender = tl.program_id(0).to(tl.int64)
    measured, centre = measured + 2 * sender * symbols, tl.load(guess + sender)
    peak = _peak(measured, centre, times, trials, symbols, count, SYMBOLS)
    near = peak - 1 + tl.arange(0, 4)[:, None]
    spectrum = _spectrum(measured, centre, times, trials, near, symbols, count, SYMBOLS)
    sizes, outer = _size(spectrum), tl.load(grad + sender)
    tilt, bend = _parabola()
    curvature = tl.sum(sizes * bend) + cx.TINY
    between = tl.sum(sizes * tilt) / curvature
    to_sizes = outer * tl.load(step) * (tilt - between * bend) / curvature
    to_spectrum = cx.scaled(cx.unit(spectrum), tl.where(tl.abs(between) <= 1, to_sizes, 0.0))

    for first in range(0, symbols, SYMBOLS):
        t = first + tl.arange(0, SYMBOLS)[None, :]
        time = tl.load(times + t, t < symbols, 0.0)
        turns = cx.load(trials, near * symbols + t, (near < count) & (t < symbols))
        back = cx.times(cx.total(cx.times_conj(to_spectrum, turns), 0), cx.rotation(centre * time))
        cx.store(to_measured, sender * symbols + t, back, t < symbols)
        outer -= tl.sum(cx.times_conj(back, cx.load(measured, t, t < symbols))[1] * time) * _TURN
    tl.store(to_guess + sender, outer)


@triton.jit
def _peak(
    measured: tl.tensor,
    centre: tl.tensor,
    times: tl.tensor,
    trials: tl.tensor,
    symbols: tl.tensor,
    count: tl.tensor,
    SYMBOLS: tl.constexpr,
) -> tl.tensor:
    """The first of the best trials that have two neighbours."""
    peak, best = 1, -1.0
    for first in range(1, count - 1, _TRIALS):
        trial = first + tl.arange(0, _TRIALS)[:, None]
        sizes = _size(_spectrum(measured, centre, times, trials, trial, symbols, count, SYMBOLS))
        sizes = tl.where(trial < count - 1, sizes, -1.0)
        top = tl.max(sizes)
        peak = tl.where(top > best, tl.min(tl.where(sizes == top, trial, count - 2)), peak)
        best = tl.maximum(best, top)
    return peak


@triton.jit
def _spectrum(
    measured: tl.tensor,
    centre: tl.tensor,
    times: tl.tensor,
    trials: tl.tensor,
    trial: tl.tensor,
    symbols: tl.tensor,
    count: tl.tensor,
    SYMBOLS: tl.constexpr,
) -> cx.Pair:
    """The measurements added up, without each offset of the column ``trial``."""
    zeros = tl.zeros((trial.shape[0], SYMBOLS), tl.float32)
    sums = zeros, zeros
    for first in range(0, symbols, SYMBOLS):
        t = first + tl.arange(0, SYMBOLS)[None, :]
        line = cx.rotation(centre * tl.load(times + t, t < symbols, 0.0))
        steady = cx.times_conj(cx.load(measured, t, t < symbols), line)
        turns = cx.load(trials, trial * symbols + t, (trial < count) & (t < symbols))
        sums = cx.plus(sums, cx.times(steady, turns))
    return cx.total(sums, 1)


@triton.jit
def _size(values: cx.Pair) -> tl.tensor:
    return tl.sqrt(cx.power(values) + cx.TINY)


@triton.jit
def _parabola() -> tuple[tl.tensor, tl.tensor]:
    """Two rows of weights on three neighbours. The ratio of their sums is the vertex."""
    place = tl.arange(0, 4)[:, None]
    tilt = tl.where(place < 3, place - 1.0, 0.0)
    return tilt, tl.where(place == 1, 4.0, -2 * tl.abs(tilt))
