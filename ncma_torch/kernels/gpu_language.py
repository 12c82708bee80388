"""What the Triton kernels share. Importing this imports Triton.

In the trellis of the [133, 171] code, butterfly ``j`` leads from states ``2 j`` (even) and
``2 j + 1`` (odd) to states ``j`` (low, input 0) and ``32 + j`` (high, input 1). Its straight
branches, even to low and odd to high, send the same two bits. The crossed ones send the opposite.
"""

import inspect
from collections.abc import Callable
from typing import Any

import triton
import triton.language as tl


def kernel(function: Callable[..., None]) -> Any:
    """``triton.jit``, with one binary for all sizes, strides and alignments."""
    parameters = inspect.signature(function).parameters.values()
    names = [p.name for p in parameters if p.annotation is not tl.constexpr]
    return triton.jit(function, do_not_specialize=names, do_not_specialize_on_alignment=names)


@triton.jit
def summed(values: tl.tensor, AXIS: tl.constexpr) -> tl.tensor:
    """The sum along an axis, which is kept."""
    return tl.sum(values, AXIS, keep_dims=True)


@triton.jit
def is_odd(mask: tl.tensor) -> tl.tensor:
    """Whether an integer below 2^16 has an odd number of bits set."""
    mask ^= mask >> 8
    mask ^= mask >> 4
    return (0x6996 >> (mask & 15)) & 1 != 0


@triton.jit
def straight_bits() -> tuple[tl.tensor, tl.tensor]:
    """``[1, 32]`` each: the two bits on the straight branches."""
    register = 2 * tl.arange(0, 32)[None, :]
    return is_odd(register & 0o133), is_odd(register & 0o171)


@triton.jit
def start(FRAMES: tl.constexpr, UNREACHABLE: tl.constexpr) -> tuple[tl.tensor, tl.tensor]:
    """The metrics of state 0 alone: as even and odd states, and equally as low and high ones."""
    others = tl.full((FRAMES, 32), UNREACHABLE, tl.float32)
    return tl.where(tl.arange(0, 32)[None, :] == 0, 0.0, others), others


@triton.jit
def costs(llr: tl.tensor, bit: tl.tensor, LIMIT: tl.constexpr) -> tuple[tl.tensor, tl.tensor]:
    """What ``bit`` pays, and what its opposite pays: only for an LLR that it contradicts."""
    size = tl.minimum(tl.abs(llr), LIMIT)
    contradicts = (llr > 0) == bit
    return tl.where(contradicts, size, 0.0), tl.where(contradicts, 0.0, size)


@triton.jit
def even_and_odd(low: tl.tensor, high: tl.tensor) -> tuple[tl.tensor, tl.tensor]:
    """Regroup the metrics for the next step, less their minimum."""
    least = tl.min(tl.minimum(low, high), 1)[:, None]
    return as_even_and_odd(low - least, high - least)


@triton.jit
def as_even_and_odd(low: tl.tensor, high: tl.tensor) -> tuple[tl.tensor, tl.tensor]:
    states = tl.permute(tl.join(low, high), (0, 2, 1))
    return tl.split(tl.reshape(states, (low.shape[0], 32, 2)))


@triton.jit
def low_and_high(even: tl.tensor, odd: tl.tensor) -> tuple[tl.tensor, tl.tensor]:
    """Regroup the metrics for the step before, less their minimum."""
    least = tl.min(tl.minimum(even, odd), 1)[:, None]
    return as_low_and_high(even - least, odd - least)


@triton.jit
def as_low_and_high(even: tl.tensor, odd: tl.tensor) -> tuple[tl.tensor, tl.tensor]:
    states = tl.reshape(tl.join(even, odd), (even.shape[0], 2, 32))
    return tl.split(tl.permute(states, (0, 2, 1)))
