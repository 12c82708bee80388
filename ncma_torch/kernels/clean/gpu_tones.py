"""Finding tones in Triton. A program takes one segment at a time, until no tone is left in it.

So the host need not ask after each tone whether there is another. That leaves the FFT to the
kernel. Its scratch memory holds the ``rest`` of the segment, and two buffers of ``bins`` values.
"""

import triton
import triton.language as tl

from ncma_torch.kernels import gpu_complex as cx
from ncma_torch.kernels.clean import tones
from ncma_torch.kernels.clean.gpu_looking import higher
from ncma_torch.kernels.gpu_language import kernel, summed

_MOST, _PROMINENCE = tl.constexpr(tones.MOST), tl.constexpr(tones.PROMINENCE)


@kernel
def find_tones(
    lines: tl.tensor,
    least: tl.tensor,
    found: tl.tensor,
    frequencies: tl.tensor,
    rest: tl.tensor,
    segments: tl.int64,
    parts: tl.int64,
    count: tl.int64,
    length: tl.int32,
    bins: tl.int32,
    side: tl.int32,
    TILE: tl.constexpr,
) -> None:
    """A peak is set against the ``side`` bins to its left and to its right."""
    program = tl.program_id(0).to(tl.int64)
    rest += 2 * program * (length + 2 * bins)
    for segment in range(program, segments, tl.num_programs(0).to(tl.int64)):
        own = segment % parts * length
        overlap = tl.maximum(own + length - count, 0)
        begin = segment // parts * count + own - overlap
        tl.debug_barrier()
        for first in range(0, length, TILE):
            t = first + tl.arange(0, TILE)
            cx.store(rest, t, cx.load(lines + 2 * begin, t, t < length), t < length)
        turn, strongest = 0, float("nan")
        while turn < _MOST:
            spectrum, energy = _spectrum(rest, length, bins, TILE)
            frequency, there = _strongest_line(spectrum, least, energy * length, bins, side, TILE)
            if there:
                _subtract_fit(rest, frequency, length, TILE // 4)
                strongest = tl.where(turn == 0, frequency, strongest)
            turn = tl.where(there, turn + 1, _MOST)
        tl.debug_barrier()
        for first in range(0, length, TILE):
            t = first + tl.arange(0, TILE)
            mask = (t >= overlap) & (t < length)
            lost = cx.minus(cx.load(lines + 2 * begin, t, mask), cx.load(rest, t, mask))
            cx.store(found + 2 * begin, t, lost, mask)
            tl.store(frequencies + begin + t, strongest, mask)


@triton.jit
def _spectrum(
    rest: tl.tensor, length: tl.tensor, bins: tl.tensor, TILE: tl.constexpr
) -> tuple[tl.tensor, tl.tensor]:
    """Where Stockham's FFT of the padded ``rest`` ends up, and the energy of ``rest``."""
    source, target, energy = rest + 2 * length, rest + 2 * (length + bins), 0.0
    tl.debug_barrier()
    for first in range(0, bins, TILE):
        t = first + tl.arange(0, TILE)
        values = cx.load(rest, t, t < length)
        cx.store(source, t, values, t < bins)
        energy += tl.sum(cx.power(values))
    run, half = 1, bins // 2
    while run < bins:
        tl.debug_barrier()
        for first in range(0, half, TILE):
            pair = first + tl.arange(0, TILE)
            k, mask = pair & (run - 1), pair < half
            even, odd = cx.load(source, pair, mask), cx.load(source, pair + half, mask)
            odd = cx.times(odd, cx.rotation(k * (-0.5 / run)))
            cx.store(target, 2 * pair - k, cx.plus(even, odd), mask)
            cx.store(target, 2 * pair - k + run, cx.minus(even, odd), mask)
        source, target, run = target, source, 2 * run
    tl.debug_barrier()
    return source, energy


@triton.jit
def _strongest_line(
    spectrum: tl.tensor,
    least: tl.tensor,
    whole: tl.tensor,
    bins: tl.tensor,
    side: tl.tensor,
    TILE: tl.constexpr,
) -> tuple[tl.tensor, tl.tensor]:
    """``whole`` is the peak that a tone with all of the power would have."""
    top, peak = 0.0, 0
    for first in range(0, bins, TILE):
        k = first + tl.arange(0, TILE)
        power = cx.power(cx.load(spectrum, k, k < bins))
        top, peak = higher(top, peak, power, k, tl.load(least + k, k < bins, 0.0) * whole)
    apart, sign = 1 + tl.arange(0, TILE // 2)[None, :], 2 * tl.arange(0, 2)[:, None] - 1
    beside = cx.power(cx.load(spectrum, (peak + sign * apart) & (bins - 1), apart <= side))
    # The peak is over a side's median if it is over at least half of that side.
    lower = summed(((apart <= side) & (top > beside * _PROMINENCE)).to(tl.int32), 1)
    nearest = tl.sqrt(tl.where(apart == 1, beside, 0.0))
    between = tl.sum(sign * nearest) / (4 * tl.sqrt(top) - 2 * tl.sum(nearest) + cx.TINY)
    frequency = (peak + tl.minimum(tl.maximum(between, -0.5), 0.5)) / bins + 0.5
    return frequency - tl.floor(frequency) - 0.5, 2 * tl.min(lower) >= side


@triton.jit
def _subtract_fit(
    rest: tl.tensor, frequency: tl.tensor, length: tl.tensor, TILE: tl.constexpr
) -> None:
    zero = tl.zeros((4, TILE), tl.float32)
    gains, norms = (zero, zero), zero
    for first in range(0, length, TILE):
        t = first + tl.arange(0, TILE)[None, :]
        basis = _basis(frequency, t, length)
        gains = cx.plus(gains, cx.times_conj(cx.load(rest, t, t < length), basis))
        norms += tl.where(t < length, cx.power(basis), 0.0)
    fit = cx.scaled(cx.total(gains, 1), 1 / summed(norms, 1))
    for first in range(0, length, TILE):
        t = first + tl.arange(0, TILE)[None, :]
        tone = cx.total(cx.times(fit, _basis(frequency, t, length)), 0)
        left = cx.minus(cx.load(rest, t, t < length), tone)
        tl.debug_barrier()  # Several threads may hold one sample.
        cx.store(rest, t, left, t < length)


@triton.jit
def _basis(frequency: tl.tensor, t: tl.tensor, length: tl.tensor) -> cx.Pair:
    """``[4, tile]``: the carrier times Gram's polynomials, which are orthogonal on the samples."""
    x, step, degree = (2 * t + 1) / length - 1, 1.0 / length, tl.arange(0, 4)[:, None]
    square, cube = x * x - (1 - step * step) / 3, x * (x * x - (3 - 7 * step * step) / 5)
    shape = tl.where(degree < 2, tl.where(degree == 0, 1.0, x), tl.where(degree == 2, square, cube))
    return cx.scaled(cx.rotation(frequency * t), shape)
