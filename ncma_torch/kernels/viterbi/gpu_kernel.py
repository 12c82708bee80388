"""Viterbi decoding with a frame in each thread: the forward pass and the traceback."""

import triton
import triton.language as tl

from ncma_torch.kernels.gpu_language import costs, kernel
from ncma_torch.kernels.gpu_trellis import HUGE, INFINITY

# Bit j of each is what the straight branches of butterfly j send.
_FIRST = tl.constexpr(sum((2 * j & 0o133).bit_count() % 2 << j for j in range(32)))
_SECOND = tl.constexpr(sum((2 * j & 0o171).bit_count() % 2 << j for j in range(32)))


@triton.jit
def _read(source: tl.tensor, live: tl.tensor, has_nan: tl.tensor) -> tl.tensor:
    llr = tl.load(source, live, 0.0).to(tl.float32)
    tl.store(has_nan + tl.zeros(llr.shape, tl.int64), 1, llr != llr)
    return llr


@triton.jit
def _thread_step(metrics: tl.tuple, first: tl.tensor, second: tl.tensor) -> tuple[tl.tensor, ...]:
    """``metrics`` are 64 vectors of frames, so that each is a register of its thread.

    A state's bit in the word is set if its crossed branch wins. A tie goes to the straight one.
    """
    first_one, first_zero = costs(first, True, HUGE)
    second_one, second_zero = costs(second, True, HUGE)
    cost = (
        first_zero + second_zero,
        first_zero + second_one,
        first_one + second_zero,
        first_one + second_one,
    )
    low_word = tl.zeros(first.shape, tl.uint32)
    high_word = tl.zeros(first.shape, tl.uint32)
    lows, highs = (), ()
    for j in tl.static_range(32):
        straight = cost[2 * (_FIRST >> j & 1) + (_SECOND >> j & 1)]
        crossed = cost[3 - 2 * (_FIRST >> j & 1) - (_SECOND >> j & 1)]
        low, low_crossed = metrics[2 * j] + straight, metrics[2 * j + 1] + crossed
        high, high_crossed = metrics[2 * j + 1] + straight, metrics[2 * j] + crossed
        low_word = tl.where(low_crossed < low, low_word | (1 << j), low_word)
        high_word = tl.where(high_crossed < high, high_word | (1 << j), high_word)
        lows += (tl.minimum(low, low_crossed),)  # type: ignore[assignment]
        highs += (tl.minimum(high, high_crossed),)  # type: ignore[assignment]
    metrics = lows + highs
    least = metrics[0]
    for state in tl.static_range(1, 64):
        least = tl.minimum(least, metrics[state])
    word = (high_word.to(tl.int64) << 32) | low_word.to(tl.int64)
    return [metric - least for metric in metrics], word


@kernel
def by_thread(
    llr: tl.tensor,
    decisions: tl.tensor,
    out: tl.tensor,
    has_nan: tl.tensor,
    frames: tl.int64,
    steps: tl.int64,
    frame_stride: tl.int64,
    value_stride: tl.int64,
    lane_stride: tl.int64,
    step_stride: tl.int64,
    FRAMES: tl.constexpr,
) -> None:
    lane = tl.program_id(0).to(tl.int64) * FRAMES + tl.arange(0, FRAMES)
    history = decisions + lane * lane_stride
    at_once = tl.num_programs(0).to(tl.int64) * FRAMES
    step_stride, value_stride = step_stride.to(tl.int64), value_stride.to(tl.int64)

    for done in range(0, frames - tl.program_id(0).to(tl.int64) * FRAMES, at_once):
        frame = lane + done
        live = frame < frames
        source = llr + frame * frame_stride
        metrics = (tl.zeros((FRAMES,), tl.float32),)
        for _state in tl.static_range(63):
            metrics += (tl.full((FRAMES,), INFINITY, tl.float32),)  # type: ignore[assignment]
        for step in range(steps):
            first = _read(source + 2 * step * value_stride, live, has_nan)
            second = _read(source + (2 * step + 1) * value_stride, live, has_nan)
            metrics, word = _thread_step(metrics, first, second)
            tl.store(history + step * step_stride, word, live)

        # Other threads may read the decisions than wrote them, and Triton adds no barrier itself.
        tl.debug_barrier()
        state = tl.zeros((FRAMES,), tl.int64)
        bits = steps - 6
        for back in range(bits):
            index = bits - 1 - back
            # The input that leaves the register in this step went in six steps earlier.
            taken = tl.load(history + (index + 6) * step_stride, live, 0)
            bit = ((taken >> state) ^ (state >> 5)) & 1
            state = ((state << 1) & 63) | bit
            tl.store(out + frame * bits + index, bit.to(tl.uint8), live)
        tl.debug_barrier()
