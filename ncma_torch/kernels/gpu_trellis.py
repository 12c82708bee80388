"""The trellis of the [133, 171] code on 32 lanes, one for each butterfly. It imports Triton.

Lane ``j`` leads from states ``2 j`` and ``2 j + 1``, called ``a`` and ``b``, to states ``j`` and
``32 + j``, called ``p`` and ``q``. Lanes from 16 on hold the first pair in reverse, and odd lanes
the second. So all the ``a`` of a step are a permutation of the ``p`` before it, and all the ``b``
of the ``q``: two shuffles. The branches from ``a`` to ``p`` and from ``b`` to ``q`` keep the order
and send the same two bits. Those that swap it send the opposite.
"""

import triton
import triton.language as tl

from ncma_torch.kernels.gpu_language import is_odd
from ncma_torch.kernels.gpu_places import read

HUGE = tl.constexpr(3.4028234663852886e38 / 1024)
INFINITY = tl.constexpr(float("inf"))


@triton.jit
def wiring() -> tuple[tl.tensor, ...]:
    """For each lane: where its ``a`` comes from, and the bits of its keeping branches, as ±1.

    The last result is 1 where those are the crossed branches, which lose a tie.
    """
    lane = tl.arange(0, 32)
    crossed = (lane ^ (lane >> 4)) & 1
    first_sign = 2.0 * (is_odd(2 * lane & 0o133).to(tl.int32) ^ crossed) - 1
    second_sign = 2.0 * (is_odd(2 * lane & 0o171).to(tl.int32) ^ crossed) - 1
    return (2 * lane + (lane >> 4)) & 31, first_sign, second_sign, crossed


@triton.jit
def state_zero(UNREACHABLE: tl.constexpr) -> tuple[tl.tensor, tl.tensor]:
    """The metrics ``p`` and ``q`` at either end of a frame."""
    others = tl.full((32,), UNREACHABLE, tl.float32)
    return tl.where(tl.arange(0, 32) == 0, 0.0, others), others


@triton.jit
def of_state(p: tl.tensor, q: tl.tensor, state: tl.tensor) -> tl.tensor:
    """What belongs to one state, which all lanes name."""
    return tl.gather(tl.where((state ^ (state >> 5)) & 1 == 0, p, q), state & 31, 0)


@triton.jit
def least(costs: tl.tensor) -> tl.tensor:
    """Floats without a sign order as their bits do, whose minimum is one instruction."""
    return tl.min(costs.to(tl.int32, bitcast=True), 0).to(tl.float32, bitcast=True)


@triton.jit
def entering(p: tl.tensor, q: tl.tensor, origin: tl.tensor) -> tuple[tl.tensor, tl.tensor]:
    """The metrics ``a`` and ``b`` of the next step, less their minimum."""
    best = least(tl.minimum(p, q))
    return tl.gather(p, origin, 0) - best, tl.gather(q, origin ^ 1, 0) - best


@triton.jit
def paid(halves: tl.tensor, step: tl.tensor, sign: tl.tensor) -> tuple[tl.tensor, tl.tensor]:
    """What keeping and swapping pay for the LLR in lane ``step``: its size, if they deny it."""
    half = tl.gather(halves, tl.full((32,), 0, tl.int32) + step, 0)
    return tl.abs(half) + sign * half, tl.abs(half) - sign * half


@triton.jit
def branch_costs(
    first: tl.tensor,
    second: tl.tensor,
    step: tl.tensor,
    first_sign: tl.tensor,
    second_sign: tl.tensor,
) -> tuple[tl.tensor, tl.tensor]:
    first_keep, first_swap = paid(first, step, first_sign)
    second_keep, second_swap = paid(second, step, second_sign)
    return first_keep + second_keep, first_swap + second_swap


@triton.jit
def swap_wins(kept: tl.tensor, swapped: tl.tensor, crossed: tl.tensor) -> tl.tensor:
    return swapped.to(tl.int32, bitcast=True) - crossed < kept.to(tl.int32, bitcast=True)


@triton.jit
def read_steps(
    frame: tl.tuple, step: tl.tensor, steps: tl.tensor, LIMIT: tl.constexpr
) -> tuple[tl.tensor, ...]:
    """Half of each step's two LLRs, and whether either is NaN."""
    live = (step >= 0) & (step < steps)
    first, second = read(frame, 2 * step, live), read(frame, 2 * step + 1, live)
    spoilt = (first != first) | (second != second)
    first = 0.5 * tl.minimum(tl.maximum(first, -LIMIT), LIMIT)
    return first, 0.5 * tl.minimum(tl.maximum(second, -LIMIT), LIMIT), spoilt
