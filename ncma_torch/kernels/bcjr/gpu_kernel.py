"""BCJR in Triton: the forward metrics go to scratch, and the backward pass decides."""

import triton
import triton.language as tl

from ncma_torch.kernels.bcjr import reference
from ncma_torch.kernels.gpu_language import (
    costs,
    even_and_odd,
    kernel,
    low_and_high,
    start,
    straight_bits,
)

_KNOWN = tl.constexpr(reference.KNOWN)
_UNREACHABLE = tl.constexpr(reference.UNREACHABLE)


@triton.jit
def merge(one: tl.tensor, other: tl.tensor, EXACT: tl.constexpr) -> tl.tensor:
    least = tl.minimum(one, other)
    if EXACT:
        least -= tl.log(1 + tl.exp(-tl.abs(one - other)))
    return least


@triton.jit
def _decide(zero: tl.tensor, one: tl.tensor, EXACT: tl.constexpr, TOP: tl.constexpr) -> tl.tensor:
    """``[frames, 1]`` LLRs, from the costs of the paths on which a bit is 0, and is 1."""
    best_zero, best_one = tl.min(zero, 1)[:, None], tl.min(one, 1)[:, None]
    llr = best_one - best_zero
    if EXACT:
        odds = tl.sum(tl.exp(best_zero - zero), 1) / tl.sum(tl.exp(best_one - one), 1)
        llr += tl.log(odds)[:, None]
    return tl.minimum(tl.maximum(llr, -TOP), TOP)


@kernel
def decode(
    llr: tl.tensor,
    prior: tl.tensor,
    alphas: tl.tensor,
    posterior: tl.tensor,
    extrinsic: tl.tensor,
    faults: tl.tensor,
    frames: tl.int64,
    steps: tl.int64,
    prior_bits: tl.int64,
    extrinsic_values: tl.int64,
    frame_stride: tl.int64,
    value_stride: tl.int64,
    prior_frame_stride: tl.int64,
    prior_bit_stride: tl.int64,
    EXACT: tl.constexpr,
    TOP: tl.constexpr,
    FRAMES: tl.constexpr,
) -> None:
    first_bit, second_bit = straight_bits()
    lane = tl.program_id(0).to(tl.int64) * FRAMES + tl.arange(0, FRAMES)[:, None]
    history = alphas + lane * steps * 64 + tl.arange(0, 32)[None, :]
    at_once = tl.num_programs(0).to(tl.int64) * FRAMES
    value_stride, prior_bit_stride = value_stride.to(tl.int64), prior_bit_stride.to(tl.int64)

    for done in range(0, frames - tl.program_id(0).to(tl.int64) * FRAMES, at_once):
        frame = lane + done
        live = frame < frames
        coded, known = llr + frame * frame_stride, prior + frame * prior_frame_stride

        even, odd = start(FRAMES, _UNREACHABLE)
        nan = tl.zeros((FRAMES, 1), tl.int1)
        nan_prior = tl.zeros((FRAMES, 1), tl.int1)
        for step in range(steps):
            tl.store(history + step * 64, even, live)
            tl.store(history + step * 64 + 32, odd, live)
            first = tl.load(coded + 2 * step * value_stride, live, 0.0).to(tl.float32)
            second = tl.load(coded + (2 * step + 1) * value_stride, live, 0.0).to(tl.float32)
            given = tl.load(known + step * prior_bit_stride, live & (step < prior_bits), 0.0)
            given = given.to(tl.float32)
            nan |= (first != first) | (second != second)
            nan_prior |= given != given
            one, zero = costs(given, True, _KNOWN)
            first_straight, first_crossed = costs(first, first_bit, _KNOWN)
            second_straight, second_crossed = costs(second, second_bit, _KNOWN)
            straight, crossed = first_straight + second_straight, first_crossed + second_crossed
            even, odd = even_and_odd(
                merge(even + (zero + straight), odd + (zero + crossed), EXACT),
                merge(odd + (one + straight), even + (one + crossed), EXACT),
            )
        tl.store(faults + 0 * frame, 1, nan)
        tl.store(faults + 1 + 0 * frame, 1, nan_prior)

        # Other threads may read the metrics than wrote them, and Triton adds no barrier itself.
        tl.debug_barrier()
        low, high = start(FRAMES, _UNREACHABLE)
        for back in range(steps):
            step = steps.to(tl.int64) - 1 - back
            even = tl.load(history + step * 64, live, 0.0)
            odd = tl.load(history + step * 64 + 32, live, 0.0)
            first = tl.load(coded + 2 * step * value_stride, live, 0.0).to(tl.float32)
            second = tl.load(coded + (2 * step + 1) * value_stride, live, 0.0).to(tl.float32)
            given = tl.load(known + step * prior_bit_stride, live & (step < prior_bits), 0.0)
            one, zero = costs(given.to(tl.float32), True, _KNOWN)
            first_straight, first_crossed = costs(first, first_bit, _KNOWN)
            second_straight, second_crossed = costs(second, second_bit, _KNOWN)
            straight, crossed = first_straight + second_straight, first_crossed + second_crossed
            low, high = low + zero, high + one

            if step < steps - 6:
                zeros = merge(even + low + straight, odd + low + crossed, EXACT)
                ones = merge(odd + high + straight, even + high + crossed, EXACT)
                found = _decide(zeros, ones, EXACT, TOP)
                tl.store(posterior + frame * (steps - 6) + step, found, live)
            if extrinsic_values != 0:
                # A bit's own LLR is left out, not taken off again, which would cost precision.
                along = merge(even + low, odd + high, EXACT)
                across = merge(odd + low, even + high, EXACT)
                for which in tl.static_range(2):
                    bit = second_bit if which else first_bit
                    same = along + (first_straight if which else second_straight)
                    opposite = across + (first_crossed if which else second_crossed)
                    zeros, ones = tl.where(bit, opposite, same), tl.where(bit, same, opposite)
                    found = _decide(zeros, ones, EXACT, TOP)
                    tl.store(extrinsic + frame * extrinsic_values + 2 * step + which, found, live)
            low, high = low_and_high(
                merge(low + straight, high + crossed, EXACT),
                merge(low + crossed, high + straight, EXACT),
            )
        tl.debug_barrier()
