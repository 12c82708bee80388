"""The Triton LDPC decoder on frames that it reads, and answers, through their places."""

import triton
import triton.language as tl

from ncma_torch.kernels import gpu_places as placed
from ncma_torch.kernels.gpu_language import kernel
from ncma_torch.kernels.ldpc import reference
from ncma_torch.kernels.ldpc.gpu_kernel import solve

_KNOWN = tl.constexpr(reference.LIMIT)


@triton.jit
def _read(given: tl.tuple, bit: tl.tensor, live: tl.tensor) -> tl.tensor:
    """``given`` is a frame, and the range of its filler."""
    llr, values, stride, places, k, filled = given
    sent = placed.read((llr, values, stride, places), bit, live)
    return tl.where((bit >= k) & (bit < filled), _KNOWN, sent)


@kernel
def decode(
    llr: tl.tensor,
    places: tl.tensor,
    wanted: tl.tensor,
    out: tl.tensor,
    values: tl.int32,
    slot_stride: tl.int64,
    value_stride: tl.int64,
    wanted_stride: tl.int64,
    word_stride: tl.int64,
    words: tl.int32,
    k: tl.int32,
    scratch: tl.tensor,
    bounds: tl.tensor,
    edges: tl.tensor,
    slots: tl.int64,
    bits: tl.int32,
    z: tl.int32,
    rows: tl.int32,
    room: tl.int32,
    scale: tl.float32,
    iterations: tl.int32,
    retries: tl.int32,
    promising: tl.float32,
    TOP: tl.constexpr,
    CHECKS: tl.constexpr,
) -> None:
    """``out`` takes extrinsic LLRs of at most ``TOP``; if that is 0, the first ``k`` bits."""
    lane, program = tl.arange(0, CHECKS).to(tl.int64), tl.program_id(0).to(tl.int64)
    total, word = scratch + program * room, program % words
    own, first_bits = places + word * bits, out + (word * k + lane)
    for slot in range(program // words, slots, tl.num_programs(0).to(tl.int64) // words):
        source = llr + slot * slot_stride.to(tl.int64)
        frame = (source, values, value_stride, own)
        if tl.load(wanted + slot * wanted_stride.to(tl.int64) + word * word_stride):
            spoilt = lane < 0
            for at in range(0, bits, CHECKS):
                sent = placed.read(frame, at + lane, at + lane < bits)
                spoilt |= sent != sent
            if tl.max(spoilt.to(tl.int32), 0) == 0:
                given = (source, values, value_stride, own, k, (k + z - 1) // z * z)
                graph = (bounds, edges, bits, z, rows)
                rules = (scale, iterations, retries, promising)
                solve(given, total, total + bits, graph, rules, _read, CHECKS)
                for at in range(0, bits, CHECKS):
                    bit = at + lane
                    found = tl.load(total + bit, bit < bits, 0.0)
                    if TOP > 0:
                        placed.write(
                            frame, out + slot * values.to(tl.int64), bit, bit < bits, found, TOP
                        )
                    else:
                        one = placed.read(frame, bit, bit < k) + found < 0
                        target = first_bits + (slot * (words.to(tl.int64) * k) + at)
                        tl.store(target, one.to(tl.uint8), bit < k)
                tl.debug_barrier()
