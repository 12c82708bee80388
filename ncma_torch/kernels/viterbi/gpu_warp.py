"""Viterbi decoding by register exchange: a warp takes a frame, and each lane a butterfly.

Every state carries its survivor's last 32 bits. Those of each 32 steps go on a stack, whose top
stays in registers. A word begins with the state that it came from, so the traceback takes 32 steps
at a time.
"""

import triton
import triton.language as tl

from ncma_torch.kernels import gpu_trellis as trellis
from ncma_torch.kernels.gpu_language import kernel


@triton.jit
def decode_frame(
    frame: tl.tuple,
    count: tl.tensor,
    deep: tl.tensor,
    target: tl.tuple,
    WRITE: tl.constexpr,
    HELD: tl.constexpr,
) -> tl.tensor:
    """Give each 32 of a frame's ``count`` bits to ``WRITE(target, chunk, word)``.

    ``deep`` takes all but the last ``HELD`` words. With NaN, the words and the result are zero.
    """
    lane = tl.arange(0, 32)
    deep += lane.to(tl.int64)
    origin, first_sign, second_sign, crossed = trellis.wiring()
    steps, chunks, nothing = count + 6, (count + 31) >> 5, tl.full((32,), 0, tl.int32)
    p, q = trellis.state_zero(trellis.INFINITY)
    spoilt, stack = nothing != 0, (nothing, nothing) * HELD

    # Bit i leaves the encoder in step i + 6, so the first six steps make a chunk of their own.
    for chunk in range(-1, chunks):
        start = 32 * chunk + 6
        first, second, nan = trellis.read_steps(frame, start + lane, steps, trellis.HUGE)
        spoilt |= nan
        p_bits, q_bits = nothing, nothing
        for step in range(tl.maximum(-start, 0), tl.minimum(steps - start, 32)):
            keep, swap = trellis.branch_costs(first, second, step, first_sign, second_sign)
            a, b = trellis.entering(p, q, origin)
            leaving = (lane & 1) << step
            a_bits = tl.gather(p_bits | leaving, origin, 0)
            b_bits = tl.gather(q_bits | leaving, origin ^ 1, 0)
            p_bits = tl.where(trellis.swap_wins(a + keep, b + swap, crossed), b_bits, a_bits)
            q_bits = tl.where(trellis.swap_wins(b + keep, a + swap, crossed), a_bits, b_bits)
            p, q = tl.minimum(a + keep, b + swap), tl.minimum(b + keep, a + swap)
        tl.store(deep + 64 * (chunk - HELD), stack[0], chunk >= HELD)
        tl.store(deep + 64 * (chunk - HELD) + 32, stack[1], chunk >= HELD)
        stack = stack[2:] + (p_bits, q_bits)  # noqa: RUF005

    tl.debug_barrier()
    sound, state = tl.max(spoilt.to(tl.int32), 0) == 0, nothing
    for back in range(chunks):
        chunk = chunks - 1 - back
        bits = trellis.of_state(stack[2 * HELD - 2], stack[2 * HELD - 1], state)
        state = bits & 63
        WRITE(target, chunk, tl.where(sound, bits, 0))
        p_bits = tl.load(deep + 64 * (chunk - HELD), chunk >= HELD, 0)
        q_bits = tl.load(deep + 64 * (chunk - HELD) + 32, chunk >= HELD, 0)
        stack = (p_bits, q_bits) + stack[: 2 * HELD - 2]  # noqa: RUF005
    tl.debug_barrier()
    return sound


@triton.jit
def _write_bits(target: tl.tuple, chunk: tl.tensor, word: tl.tensor) -> None:
    out, count = target
    lane = tl.arange(0, 32)
    bit = (32 * chunk + lane).to(tl.int64)
    tl.store(out + bit, ((word >> lane) & 1).to(tl.uint8), bit < count)


@kernel
def by_warp(
    llr: tl.tensor,
    scratch: tl.tensor,
    out: tl.tensor,
    has_nan: tl.tensor,
    frames: tl.int64,
    count: tl.int32,
    frame_stride: tl.int64,
    value_stride: tl.int64,
    room: tl.int64,
    HELD: tl.constexpr,
) -> None:
    program, frame_stride = tl.program_id(0).to(tl.int64), frame_stride.to(tl.int64)
    for job in range(program, frames, tl.num_programs(0).to(tl.int64)):
        frame = (llr + job * frame_stride, value_stride)
        target = (out + job * count.to(tl.int64), count)
        sound = decode_frame(frame, count, scratch + program * room, target, _write_bits, HELD)
        tl.store(has_nan, 1, sound == 0)
