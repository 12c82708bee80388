"""Max-log BCJR with checkpoints: a warp takes a codeword, and each lane a butterfly.

The forward pass stores its metrics only once in ``STEPS`` steps. The backward pass works out those
between them again, in registers. Chunks end with the frame, so the first may start before it.
"""

import triton
import triton.language as tl

from ncma_torch.kernels import gpu_places as placed
from ncma_torch.kernels import gpu_trellis as trellis
from ncma_torch.kernels.bcjr import reference
from ncma_torch.kernels.gpu_language import kernel

_KNOWN = tl.constexpr(reference.KNOWN)
_UNREACHABLE = tl.constexpr(reference.UNREACHABLE)


@triton.jit
def _decide(keeping: tl.tensor, swapping: tl.tensor, sign: tl.tensor) -> tl.tensor:
    """The LLR of a coded bit, from the costs of each lane's two kinds of branch."""
    zero = trellis.least(tl.where(sign > 0, swapping, keeping))
    return trellis.least(tl.where(sign > 0, keeping, swapping)) - zero


@triton.jit
def _forward(frame: tl.tuple, steps: tl.tensor, marks: tl.tensor, STEPS: tl.constexpr) -> tl.tensor:
    """Store the metrics before each chunk, and return whether the frame is free of NaN."""
    lane, chunks = tl.arange(0, 32), (steps + STEPS - 1) // STEPS
    origin, first_sign, second_sign, _ = trellis.wiring()
    p, q = trellis.state_zero(_UNREACHABLE)
    spoilt = lane < 0
    for chunk in range(chunks):
        start = steps - STEPS * (chunks - chunk)
        tl.store(marks + 64 * chunk, p)
        tl.store(marks + 64 * chunk + 32, q)
        first, second, nan = trellis.read_steps(frame, start + lane % STEPS, steps, _KNOWN)
        spoilt |= nan
        for step in range(tl.maximum(-start, 0), STEPS):
            keep, swap = trellis.branch_costs(first, second, step, first_sign, second_sign)
            a, b = trellis.entering(p, q, origin)
            p, q = tl.minimum(a + keep, b + swap), tl.minimum(b + keep, a + swap)
    return tl.max(spoilt.to(tl.int32), 0) == 0


@triton.jit
def _backward(
    frame: tl.tuple,
    steps: tl.tensor,
    marks: tl.tensor,
    extrinsic: tl.tensor,
    TOP: tl.constexpr,
    STEPS: tl.constexpr,
) -> None:
    lane, chunks = tl.arange(0, 32), (steps + STEPS - 1) // STEPS
    origin, first_sign, second_sign, _ = trellis.wiring()
    heir = (lane >> 1) | ((lane & 1) << 4)  # The lane whose ``a`` is this one's ``p``.
    after_p, after_q = trellis.state_zero(_UNREACHABLE)
    for back in range(chunks):
        start, mark = steps - STEPS * (back + 1), marks + 64 * (chunks - 1 - back)
        first, second, _nan = trellis.read_steps(frame, start + lane % STEPS, steps, _KNOWN)
        p, q, before = tl.load(mark), tl.load(mark + 32), ()
        for step in tl.static_range(STEPS):
            keep, swap = trellis.branch_costs(first, second, step, first_sign, second_sign)
            a, b = trellis.entering(p, q, origin)
            before += (a, b)  # type: ignore[assignment]
            p = tl.where(start + step < 0, p, tl.minimum(a + keep, b + swap))
            q = tl.where(start + step < 0, q, tl.minimum(b + keep, a + swap))

        found = tl.full((32,), 0, tl.float32)
        for step in tl.static_range(STEPS - 1, -1, -1):
            a, b = before[2 * step], before[2 * step + 1]
            first_keep, first_swap = trellis.paid(first, step, first_sign)
            second_keep, second_swap = trellis.paid(second, step, second_sign)
            # A bit's own LLR is left out, not taken off again, which would cost precision.
            keeping = tl.minimum(a + after_p, b + after_q)
            swapping = tl.minimum(b + after_p, a + after_q)
            one = _decide(keeping + second_keep, swapping + second_swap, first_sign)
            other = _decide(keeping + first_keep, swapping + first_swap, second_sign)
            later = tl.gather(found, (lane - 2) & 31, 0)
            found = tl.where(lane == 0, one, tl.where(lane == 1, other, later))
            keep, swap = first_keep + second_keep, first_swap + second_swap
            a = tl.minimum(after_p + keep, after_q + swap)
            b = tl.minimum(after_q + keep, after_p + swap)
            best = trellis.least(tl.minimum(a, b))
            after_p, after_q = tl.gather(a, heir, 0) - best, tl.gather(b, heir ^ 16, 0) - best
        bit = 2 * start + lane
        placed.write(frame, extrinsic, bit, (bit >= 0) & (lane < 2 * STEPS), found, TOP)


@kernel
def decode(
    llr: tl.tensor,
    singles: tl.tensor,
    doubles: tl.tensor,
    rows: tl.tensor,
    wanted: tl.tensor,
    scratch: tl.tensor,
    extrinsic: tl.tensor,
    slots: tl.int64,
    values: tl.int64,
    slot_stride: tl.int64,
    value_stride: tl.int64,
    wanted_stride: tl.int64,
    row_stride: tl.int64,
    room: tl.int64,
    single_words: tl.int64,
    double_words: tl.int64,
    size: tl.int32,
    TOP: tl.constexpr,
    STEPS: tl.constexpr,
) -> None:
    program, words = tl.program_id(0).to(tl.int64), single_words.to(tl.int64) + double_words
    marks = scratch + (program * room + tl.arange(0, 32))
    for job in range(program, slots * words, tl.num_programs(0).to(tl.int64)):
        slot = job // words
        places, row, _, count = placed.locate(
            job - slot * words, singles, doubles, rows, single_words, size
        )
        if tl.load(wanted + slot * wanted_stride + row * row_stride):
            frame = (llr + slot * slot_stride, values, value_stride, places)
            sound = _forward(frame, 8 * count + 6, marks, STEPS)
            tl.debug_barrier()
            if sound:
                _backward(frame, 8 * count + 6, marks, extrinsic + slot * values, TOP, STEPS)
            tl.debug_barrier()
