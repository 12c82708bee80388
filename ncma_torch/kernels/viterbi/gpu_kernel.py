"""Viterbi decoding in Triton: the forward pass and the traceback in one kernel."""

import triton
import triton.language as tl

from ncma_torch.kernels.gpu_language import costs, even_and_odd, kernel, start, straight_bits

_HUGE = tl.constexpr(3.4028234663852886e38 / 1024)
_UNREACHABLE = tl.constexpr(float("inf"))
# Bit j of each is what the straight branches of butterfly j send.
_FIRST = tl.constexpr(sum((2 * j & 0o133).bit_count() % 2 << j for j in range(32)))
_SECOND = tl.constexpr(sum((2 * j & 0o171).bit_count() % 2 << j for j in range(32)))


@triton.jit
def _read(
    source: tl.tensor,
    places: tl.tensor,
    column: tl.tensor,
    live: tl.tensor,
    faults: tl.tensor,
    values: tl.tensor,
    stride: tl.tensor,
    PACKETS: tl.constexpr,
) -> tl.tensor:
    if PACKETS:
        place = tl.load(places + column, live, 0).to(tl.int64)
        column = tl.where(place < 0, -1 - place, place)
        tl.store(faults + 1 + 0 * column, 1, live & (column >= values))
        live &= column < values
    llr = tl.load(source + column * stride, live, 0.0).to(tl.float32)
    if PACKETS:
        llr = tl.where(place < 0, -llr, llr)
    tl.store(faults + tl.zeros(llr.shape, tl.int64), 1, llr != llr)
    return llr


@triton.jit
def _tile_step(even: tl.tensor, odd: tl.tensor, both: tl.tensor) -> tuple[tl.tensor, ...]:
    """A state's bit is set if its crossed branch wins. A tie goes to the straight one."""
    first_bit, second_bit = straight_bits()
    flag = 1 << tl.arange(0, 32)[None, :]
    first, second = tl.split(both)
    first_straight, first_crossed = costs(first[:, None], first_bit, _HUGE)
    second_straight, second_crossed = costs(second[:, None], second_bit, _HUGE)
    straight, crossed = first_straight + second_straight, first_crossed + second_crossed
    low, low_crossed = even + straight, odd + crossed
    high, high_crossed = odd + straight, even + crossed
    low_word = tl.sum(tl.where(low_crossed < low, flag, 0), 1).to(tl.int64)
    high_word = tl.sum(tl.where(high_crossed < high, flag, 0), 1).to(tl.int64)
    even, odd = even_and_odd(tl.minimum(low, low_crossed), tl.minimum(high, high_crossed))
    return even, odd, (high_word << 32) | (low_word & 0xFFFFFFFF)


@triton.jit
def _thread_step(metrics: tl.tuple, first: tl.tensor, second: tl.tensor) -> tuple[tl.tensor, ...]:
    """The same on a tuple of 64 vectors of frames: each metric is a register of its thread."""
    first_one, first_zero = costs(first, True, _HUGE)
    second_one, second_zero = costs(second, True, _HUGE)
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
def decode(
    llr: tl.tensor,
    places: tl.tensor,
    queue: tl.tensor,
    decisions: tl.tensor,
    out: tl.tensor,
    faults: tl.tensor,
    slots: tl.int64,
    steps: tl.int64,
    rows: tl.int64,
    values: tl.int64,
    slot_stride: tl.int64,
    value_stride: tl.int64,
    lane_stride: tl.int64,
    step_stride: tl.int64,
    PACKETS: tl.constexpr,
    PER_THREAD: tl.constexpr,
    FRAMES: tl.constexpr,
) -> None:
    """With ``PACKETS``, a slot holds ``rows`` frames at ``places``, and ``out`` takes bytes.

    ``queue`` then says how many are wanted, and lists them as ``row * slots + slot``.
    """
    lane = tl.program_id(0).to(tl.int64) * FRAMES + tl.arange(0, FRAMES)
    history = decisions + lane * lane_stride
    pair = tl.arange(0, 2)[None, :].to(tl.int64)
    at_once = tl.num_programs(0).to(tl.int64) * FRAMES
    frames = tl.load(queue) if PACKETS else slots
    step_stride = step_stride.to(tl.int64)

    for done in range(0, frames - tl.program_id(0).to(tl.int64) * FRAMES, at_once):
        frame = lane + done
        live = frame < frames
        if PACKETS:
            job = tl.load(queue + 1 + frame, live, 0)
            row = job // slots
            slot = job - row * slots
            frame = slot * rows + row
            source, own = llr + slot * slot_stride, places + row * 2 * steps
        else:
            source, own = llr + frame * slot_stride, frame
        if PER_THREAD:
            zero = tl.zeros((FRAMES,), tl.int64)
            metrics = (tl.zeros((FRAMES,), tl.float32),)
            for _state in tl.static_range(63):
                metrics += (tl.full((FRAMES,), _UNREACHABLE, tl.float32),)  # type: ignore[assignment]
            for step in range(steps):
                column = zero + 2 * step
                first = _read(source, own, column, live, faults, values, value_stride, PACKETS)
                second = _read(source, own, column + 1, live, faults, values, value_stride, PACKETS)
                metrics, word = _thread_step(metrics, first, second)
                tl.store(history + step * step_stride, word, live)
        else:
            even, odd = start(FRAMES, _UNREACHABLE)
            for step in range(steps):
                both = _read(
                    source[:, None],
                    own[:, None],
                    2 * step + pair,
                    live[:, None],
                    faults,
                    values,
                    value_stride,
                    PACKETS,
                )
                even, odd, word = _tile_step(even, odd, both)
                tl.store(history + step * step_stride, word, live)

        # Other threads may read the decisions than wrote them, and Triton adds no barrier itself.
        tl.debug_barrier()
        state = tl.zeros((FRAMES,), tl.int64)
        byte = tl.zeros((FRAMES,), tl.int64)
        bits = steps - 6
        for back in range(bits):
            index = bits - 1 - back
            # The input that leaves the register in this step went in six steps earlier.
            taken = tl.load(history + (index + 6) * step_stride, live, 0)
            bit = ((taken >> state) ^ (state >> 5)) & 1
            state = ((state << 1) & 63) | bit
            if PACKETS:
                byte = (byte << 1) | bit
                target = out + frame * (bits >> 3) + (index >> 3)
                tl.store(target, byte.to(tl.uint8), live & (index & 7 == 0))
            else:
                tl.store(out + frame * bits + index, bit.to(tl.uint8), live)
        tl.debug_barrier()
