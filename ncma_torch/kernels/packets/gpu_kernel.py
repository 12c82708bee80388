"""The Triton Viterbi decoder on codewords that it reads through their places: one to a warp."""

import triton
import triton.language as tl

from ncma_torch.kernels.gpu_language import kernel
from ncma_torch.kernels.gpu_places import locate
from ncma_torch.kernels.viterbi.gpu_warp import decode_frame


@triton.jit
def _write_bytes(target: tl.tuple, chunk: tl.tensor, word: tl.tensor) -> None:
    """``target`` is a codeword's first and last packet, the bytes of one, and those of all."""
    first_packet, last_packet, size, count = target
    lane = tl.arange(0, 32)
    byte = 4 * chunk + lane
    place = tl.where(byte < size, first_packet + byte, last_packet + (byte - size))
    tl.store(place, (word >> 8 * (lane & 3)).to(tl.uint8), (lane < 4) & (byte < count))


@kernel
def decode(
    llr: tl.tensor,
    singles: tl.tensor,
    doubles: tl.tensor,
    rows: tl.tensor,
    wanted: tl.tensor,
    scratch: tl.tensor,
    packets: tl.tensor,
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
    HELD: tl.constexpr,
) -> None:
    program, words = tl.program_id(0).to(tl.int64), single_words.to(tl.int64) + double_words
    for job in range(program, slots * words, tl.num_programs(0).to(tl.int64)):
        slot = job // words
        places, first_row, last_row, count = locate(
            job - slot * words, singles, doubles, rows, single_words, size
        )
        first_packet = packets + (slot * (words + double_words) + first_row) * size
        last_packet = packets + (slot * (words + double_words) + last_row) * size
        if tl.load(wanted + slot * wanted_stride + first_row * row_stride):
            frame = (llr + slot * slot_stride, values, value_stride, places)
            target = (first_packet, last_packet, size, count)
            decode_frame(frame, 8 * count, scratch + program * room, target, _write_bytes, HELD)
        else:
            for at in range(0, size, 32):
                byte = at + tl.arange(0, 32)
                tl.store(first_packet + byte, 0, byte < size)
                tl.store(last_packet + byte, 0, byte < size)
