"""Complex arithmetic for Triton kernels, on pairs of a real and an imaginary tile.

The sine and the angle are polynomials. Those of the GPUs' libraries use stack memory for huge
arguments, and are missing from the interpreter.
"""

import math
from typing import TypeAlias

import triton
import triton.language as tl

from ncma_torch.kernels import phasors

Pair: TypeAlias = tl.tuple  # Triton refuses any other kind of alias in an annotation.
TINY = tl.constexpr(phasors.TINY)
_TURN = tl.constexpr(2 * math.pi)


@triton.jit
def load(values: tl.tensor, places: tl.tensor, mask: tl.tensor) -> Pair:
    """``places`` counts complex values. What is masked is zero."""
    values += 2 * places
    return tl.load(values, mask, 0.0), tl.load(values + 1, mask, 0.0)


@triton.jit
def store(values: tl.tensor, places: tl.tensor, a: Pair, mask: tl.tensor) -> None:
    values += 2 * places
    tl.store(values, a[0], mask)
    tl.store(values + 1, a[1], mask)


@triton.jit
def either(first: tl.tensor, a: Pair, b: Pair) -> Pair:
    return tl.where(first, a[0], b[0]), tl.where(first, a[1], b[1])


@triton.jit
def plus(a: Pair, b: Pair) -> Pair:
    return a[0] + b[0], a[1] + b[1]


@triton.jit
def minus(a: Pair, b: Pair) -> Pair:
    return a[0] - b[0], a[1] - b[1]


@triton.jit
def scaled(a: Pair, factor: tl.tensor) -> Pair:
    return a[0] * factor, a[1] * factor


@triton.jit
def times(a: Pair, b: Pair) -> Pair:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@triton.jit
def times_conj(a: Pair, b: Pair) -> Pair:
    """``a conj(b)``."""
    return a[0] * b[0] + a[1] * b[1], a[1] * b[0] - a[0] * b[1]


@triton.jit
def total(a: Pair, AXIS: tl.constexpr) -> Pair:
    """The sum along an axis, which is kept."""
    return tl.sum(a[0], AXIS, keep_dims=True), tl.sum(a[1], AXIS, keep_dims=True)


@triton.jit
def power(a: Pair) -> tl.tensor:
    return a[0] * a[0] + a[1] * a[1]


@triton.jit
def unit(a: Pair) -> Pair:
    """``a / |a|``, and zero at zero."""
    return scaled(a, tl.rsqrt(power(a) + TINY))


@triton.jit
def rotation(cycles: tl.tensor) -> Pair:
    """``exp(j 2π cycles)``: a Taylor series about the nearest quarter turn."""
    quarters = tl.floor(4 * cycles + 0.5)
    x = (cycles - 0.25 * quarters) * _TURN
    s = x * x
    sin = x + x * s * (-1 / 6 + s * (1 / 120 + s * (-1 / 5040 + s * (1 / 362880))))
    cos = 1 + s * (-1 / 2 + s * (1 / 24 + s * (-1 / 720 + s * (1 / 40320))))
    quarters -= 4 * tl.floor(0.25 * quarters)
    odd, sign = (quarters == 1) | (quarters == 3), tl.where(quarters < 2, 1.0, -1.0)
    return sign * tl.where(odd, -sin, cos), sign * tl.where(odd, cos, sin)


@triton.jit
def cycles_of(a: Pair) -> tl.tensor:
    """The angle over 2π, from -0.5 to 0.5, and zero at zero."""
    x, y = tl.abs(a[0]), tl.abs(a[1])
    low, high = tl.minimum(x, y), tl.maximum(x, y)
    far = low > 0.41421356 * high  # Nearer to an eighth of a turn than to none.
    t = tl.where(far, low - high, low) / tl.where(high > 0, tl.where(far, low + high, high), 1.0)
    s = t * t
    tail = 1 / 9 + s * (-1 / 11 + s * (1 / 13 + s * (-1 / 15)))
    found = t * (1 + s * (-1 / 3 + s * (1 / 5 + s * (-1 / 7 + s * tail)))) * (1 / _TURN)
    found = tl.where(far, found + 0.125, found)
    found = tl.where(y > x, 0.25 - found, found)
    found = tl.where(a[0] < 0, 0.5 - found, found)
    return tl.where(a[1] < 0, -found, found)
