"""BCJR's gradient in Triton, in three sweeps.

The first stores the forward metrics. The second goes back with the backward metrics and the forward
metrics' gradient, and the third goes on with the backward metrics' gradient. A butterfly's branches
are ``el``, ``ol``, ``oh`` and ``eh``: from even or odd, to low or high.
"""

import triton
import triton.language as tl

from ncma_torch.kernels.bcjr import gpu, reference
from ncma_torch.kernels.bcjr.gpu_kernel import merge
from ncma_torch.kernels.gpu_language import (
    as_even_and_odd,
    as_low_and_high,
    costs,
    even_and_odd,
    kernel,
    low_and_high,
    start,
    straight_bits,
)

_KNOWN = tl.constexpr(reference.KNOWN)
_UNREACHABLE = tl.constexpr(reference.UNREACHABLE)
_PITCH = tl.constexpr(gpu.GRADIENT_SCRATCH)


@triton.jit
def _step_costs(values: tl.tensor, live: tl.tensor) -> tuple[tl.tensor, ...]:
    """What an input of 0 and of 1 pays, and each coded bit on straight and crossed branches."""
    first_bit, second_bit = straight_bits()
    one, zero = costs(tl.load(values, live, 0.0), True, _KNOWN)
    straight1, crossed1 = costs(tl.load(values + 1, live, 0.0), first_bit, _KNOWN)
    straight2, crossed2 = costs(tl.load(values + 2, live, 0.0), second_bit, _KNOWN)
    return zero, one, straight1, crossed1, straight2, crossed2


@triton.jit
def _branches(values: tl.tensor, live: tl.tensor) -> tuple[tl.tensor, ...]:
    zero, one, straight1, crossed1, straight2, crossed2 = _step_costs(values, live)
    straight, crossed = straight1 + straight2, crossed1 + crossed2
    return zero + straight, zero + crossed, one + straight, one + crossed


@triton.jit
def _weight(gap: tl.tensor, EXACT: tl.constexpr) -> tl.tensor:
    return tl.exp(-gap) if EXACT else (gap == 0).to(tl.float32)


@triton.jit
def _split(
    one: tl.tensor, other: tl.tensor, outer: tl.tensor, EXACT: tl.constexpr
) -> tuple[tl.tensor, ...]:
    """The gradient of ``merge``. Ties share equally."""
    weight = _weight(tl.abs(one - other), EXACT)
    more = outer / (1 + weight)
    return tl.where(one < other, more, more * weight), tl.where(one < other, more * weight, more)


@triton.jit
def _pull(
    a: tl.tensor,
    b: tl.tensor,
    c: tl.tensor,
    d: tl.tensor,
    bit: tl.tensor,
    outer: tl.tensor,
    EXACT: tl.constexpr,
) -> tuple[tl.tensor, ...]:
    """From an LLR's gradient to its paths'. ``a`` and ``b`` send ``bit``, the others do not."""
    same, opposite = tl.minimum(a, b), tl.minimum(c, d)
    zero = tl.min(tl.where(bit, opposite, same), 1)[:, None]
    one = tl.min(tl.where(bit, same, opposite), 1)[:, None]
    same, opposite = tl.where(bit, one, zero), tl.where(bit, zero, one)
    a, b = _weight(a - same, EXACT), _weight(b - same, EXACT)
    c, d = _weight(c - opposite, EXACT), _weight(d - opposite, EXACT)
    outer = tl.where(tl.abs(one - zero) < _KNOWN, outer, 0.0)
    zero = -outer / tl.sum(tl.where(bit, c + d, a + b), 1)[:, None]
    one = outer / tl.sum(tl.where(bit, a + b, c + d), 1)[:, None]
    same, opposite = tl.where(bit, one, zero), tl.where(bit, zero, one)
    return a * same, b * same, c * opposite, d * opposite, outer


@triton.jit
def _ones(el: tl.tensor, ol: tl.tensor, oh: tl.tensor, eh: tl.tensor) -> tuple[tl.tensor, ...]:
    """The branches' gradients sum to zero, so an LLR acts as if only a 1 paid it."""
    first_bit, second_bit = straight_bits()
    first = tl.sum(tl.where(first_bit, el + oh, ol + eh), 1)[:, None]
    second = tl.sum(tl.where(second_bit, el + oh, ol + eh), 1)[:, None]
    return tl.sum(oh + eh, 1)[:, None], first, second


@kernel
def gradient(
    values: tl.tensor,
    outer: tl.tensor,
    scratch: tl.tensor,
    found: tl.tensor,
    frames: tl.int64,
    steps: tl.int64,
    EXACT: tl.constexpr,
    FRAMES: tl.constexpr,
) -> None:
    """``values``, ``outer`` and ``found`` are ``[frames, steps, 3]``: input and coded bits."""
    first_bit, second_bit = straight_bits()
    state = tl.arange(0, 32)[None, :].to(tl.int64)
    lane = tl.program_id(0).to(tl.int64) * FRAMES + tl.arange(0, FRAMES)[:, None]
    at_once = tl.num_programs(0).to(tl.int64) * FRAMES
    scratch += lane * steps * _PITCH

    for done in range(0, frames - tl.program_id(0).to(tl.int64) * FRAMES, at_once):
        live = lane + done < frames
        origin = (lane + done) * steps * 3
        even, odd = start(FRAMES, _UNREACHABLE)
        for step in range(steps):
            kept = scratch + step * _PITCH
            tl.store(kept + state, even, live)
            tl.store(kept + state + 32, odd, live)
            el, ol, oh, eh = _branches(values + origin + 3 * step, live)
            even, odd = even_and_odd(
                merge(even + el, odd + ol, EXACT), merge(odd + oh, even + eh, EXACT)
            )

        # Other threads may read the metrics than wrote them, and Triton adds no barrier itself.
        tl.debug_barrier()
        low, high = start(FRAMES, _UNREACHABLE)
        to_low, to_high = tl.zeros((FRAMES, 32), tl.float32), tl.zeros((FRAMES, 32), tl.float32)
        for back in range(steps):
            step = steps.to(tl.int64) - 1 - back
            kept, at = scratch + step * _PITCH, origin + 3 * step
            even, odd = tl.load(kept + state, live, 0.0), tl.load(kept + state + 32, live, 0.0)
            zero, one, straight1, crossed1, straight2, crossed2 = _step_costs(values + at, live)
            straight, crossed = straight1 + straight2, crossed1 + crossed2
            el, ol = even + low + zero, odd + low + zero
            oh, eh = odd + high + one, even + high + one
            given = tl.load(outer + at, live, 0.0)
            to_el, to_ol, to_oh, to_eh, _own = _pull(
                el + straight, ol + crossed, oh + straight, eh + crossed, state < 0, given, EXACT
            )
            given = tl.load(outer + at + 1, live, 0.0)
            a, b, c, d, own1 = _pull(
                el + straight2,
                oh + straight2,
                ol + crossed2,
                eh + crossed2,
                first_bit,
                given,
                EXACT,
            )
            to_el, to_oh, to_ol, to_eh = to_el + a, to_oh + b, to_ol + c, to_eh + d
            given = tl.load(outer + at + 2, live, 0.0)
            a, b, c, d, own2 = _pull(
                el + straight1,
                oh + straight1,
                ol + crossed1,
                eh + crossed1,
                second_bit,
                given,
                EXACT,
            )
            to_el, to_oh, to_ol, to_eh = to_el + a, to_oh + b, to_ol + c, to_eh + d
            tl.store(kept + state + 64, low, live)
            tl.store(kept + state + 96, high, live)
            tl.store(kept + state + 128, to_el + to_ol, live)
            tl.store(kept + state + 160, to_oh + to_eh, live)

            el, ol, oh, eh = zero + straight, zero + crossed, one + straight, one + crossed
            a, c = _split(even + el, odd + ol, to_low, EXACT)
            b, d = _split(odd + oh, even + eh, to_high, EXACT)
            to_el, to_oh, to_ol, to_eh = to_el + a, to_oh + b, to_ol + c, to_eh + d
            to_input, to_first, to_second = _ones(to_el, to_ol, to_oh, to_eh)
            tl.store(kept + 192, to_input, live)
            tl.store(kept + 193, to_first - own1, live)  # An extrinsic LLR leaves out its own.
            tl.store(kept + 194, to_second - own2, live)
            to_low, to_high = as_low_and_high(to_el + to_eh, to_ol + to_oh)
            low, high = low_and_high(
                merge(low + el, high + eh, EXACT), merge(low + ol, high + oh, EXACT)
            )

        tl.debug_barrier()
        to_even, to_odd = tl.zeros((FRAMES, 32), tl.float32), tl.zeros((FRAMES, 32), tl.float32)
        for step in range(steps):
            kept, at = scratch + step * _PITCH, origin + 3 * step
            low, high = tl.load(kept + state + 64, live, 0.0), tl.load(kept + state + 96, live, 0.0)
            el, ol, oh, eh = _branches(values + at, live)
            to_el, to_eh = _split(low + el, high + eh, to_even, EXACT)
            to_ol, to_oh = _split(low + ol, high + oh, to_odd, EXACT)
            ones = _ones(to_el, to_ol, to_oh, to_eh)
            for bit in tl.static_range(3):
                total = ones[bit] + tl.load(kept + 192 + bit, live, 0.0)
                free = tl.abs(tl.load(values + at + bit, live, 0.0)) < _KNOWN
                tl.store(found + at + bit, tl.where(free, total, 0.0), live)
            to_even, to_odd = as_even_and_odd(
                to_el + to_ol + tl.load(kept + state + 128, live, 0.0),
                to_oh + to_eh + tl.load(kept + state + 160, live, 0.0),
            )
        tl.debug_barrier()
