"""Reading and writing a codeword through its places, as in ``places``. It imports Triton.

A ``frame`` is its slot's LLRs, their count and their stride, and the codeword's places. One
whose LLRs are in order is just those and their stride.
"""

import triton
import triton.language as tl


@triton.jit
def read(frame: tl.tuple, bit: tl.tensor, live: tl.tensor) -> tl.tensor:
    if len(frame) == 2:
        value = tl.load(frame[0] + bit.to(tl.int64) * frame[1], live, 0.0).to(tl.float32)
    else:
        llr, values, stride, places = frame
        place = tl.load(places + bit, live, 0)
        column = (place ^ (place >> 31)).to(tl.int64)
        value = tl.load(llr + column * stride, live & (column < values), 0.0).to(tl.float32)
        value = tl.where(place < 0, -value, value)
    return value


@triton.jit
def write(
    frame: tl.tuple,
    out: tl.tensor,
    bit: tl.tensor,
    live: tl.tensor,
    llr: tl.tensor,
    TOP: tl.constexpr,
) -> None:
    """Put LLRs of at most ``TOP`` into a slot's contiguous ``out``."""
    values, places = frame[1], frame[3]
    place = tl.load(places + bit, live, 0)
    column, llr = (place ^ (place >> 31)).to(tl.int64), tl.minimum(tl.maximum(llr, -TOP), TOP)
    tl.store(out + column, tl.where(place < 0, -llr, llr), live & (column < values))


@triton.jit
def locate(
    word: tl.tensor,
    singles: tl.tensor,
    doubles: tl.tensor,
    rows: tl.tensor,
    single_words: tl.tensor,
    size: tl.tensor,
) -> tuple[tl.tensor, ...]:
    """A codeword's places, the rows of its first and its last packet, and its bytes."""
    double, pair = (word >= single_words).to(tl.int32), tl.maximum(word - single_words, 0)
    places = tl.where(
        double != 0, doubles + pair * (32 * size + 12), singles + word * (16 * size + 12)
    )
    return places, tl.load(rows + word + pair), tl.load(rows + word + pair + double), size << double
