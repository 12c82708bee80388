"""PHY bridging in Triton. A program takes a slot, and its threads the equations, then the bytes."""

import triton
import triton.language as tl

from ncma_torch.kernels.gpu_language import kernel


@triton.jit
def at(values: tl.tensor, place: tl.tensor) -> tl.tensor:
    """``values[place]``, or zero past the end."""
    return tl.sum(tl.where(tl.arange(0, values.shape[0]) == place, values, 0))


@triton.jit
def first_of(flags: tl.tensor) -> tl.tensor:
    """The place of the first that is true, or the length."""
    return tl.min(tl.where(flags, tl.arange(0, flags.shape[0]), flags.shape[0]))


@triton.jit
def eliminate(
    rows: tl.tensor, streams: tl.tensor, STREAMS: tl.constexpr
) -> tuple[tl.tensor, tl.tensor, tl.tensor]:
    """As the twin's. A stream without a pivot gets the place past the last row."""
    masks = tl.zeros_like(rows)
    basis, used = tl.zeros((STREAMS,), tl.int64), tl.zeros((STREAMS,), tl.int64)
    pivots = tl.full((STREAMS,), rows.shape[0], tl.int32)
    for stream in range(streams):
        bit = tl.full((), 1, tl.int64) << stream
        place = first_of(rows & bit != 0)
        pivot = at(rows, place)
        mask = at(masks, place) | (pivot & bit)
        masks = tl.where(rows & bit != 0, masks ^ mask, masks)
        rows = tl.where(rows & bit != 0, rows ^ pivot, rows)
        own = tl.arange(0, STREAMS) == stream
        changes = own | (basis & bit != 0)
        basis, used = tl.where(changes, basis ^ pivot, basis), tl.where(changes, used ^ mask, used)
        pivots = tl.where(own, place, pivots)
    return basis, used, pivots


@triton.jit
def solve(
    payload: tl.tensor,
    payload_row: tl.tensor,
    live: tl.tensor,
    used: tl.tensor,
    pivots: tl.tensor,
    streams: tl.tensor,
    EQUATIONS: tl.constexpr,
) -> tl.tensor:
    """``[streams, bytes]``: the XOR of the pivots' payloads that each row of the basis used."""
    total = tl.zeros((used.shape[0], live.shape[1]), tl.uint8)
    for step in range(streams):
        place = at(pivots, step)
        chosen = tl.load(payload + place * payload_row, live & (place < EQUATIONS), 0)
        total = tl.where((used >> step & 1 != 0)[:, None], total ^ chosen, total)
    return total


@kernel
def bridge(
    payload: tl.tensor,
    decoded: tl.tensor,
    equations: tl.tensor,
    known: tl.tensor,
    valid: tl.tensor,
    direct: tl.tensor,
    sources: tl.tensor,
    basis: tl.tensor,
    solved: tl.tensor,
    guess: tl.tensor,
    count: tl.int32,
    streams: tl.int32,
    size: tl.int32,
    payload_slot: tl.int64,
    payload_row: tl.int64,
    decoded_slot: tl.int64,
    decoded_row: tl.int64,
    EQUATIONS: tl.constexpr,
    STREAMS: tl.constexpr,
    BYTES: tl.constexpr,
) -> None:
    slot = tl.program_id(0).to(tl.int64)
    row, stream = tl.arange(0, EQUATIONS), tl.arange(0, STREAMS)
    masks = tl.load(equations + row, row < count, 0)
    trusted = tl.load(decoded + slot * decoded_slot + row * decoded_row, row < count, 0) != 0
    rows, used, pivots = eliminate(tl.where(trusted, masks, 0), streams, STREAMS)

    native, here = tl.full((STREAMS,), 1, tl.int64) << stream, slot * streams + stream
    is_known = rows == native
    alone = tl.load(equations + pivots, pivots < count, 0) == native
    tl.store(basis + here, rows, stream < streams)
    tl.store(valid + here, is_known, stream < streams)
    tl.store(direct + here, is_known & alone & (used == native), stream < streams)

    step_of = tl.zeros((EQUATIONS,), tl.int64)  # As a bit, for the rows that were pivots.
    own = tl.zeros((STREAMS,), tl.int32)  # The row that is this stream by itself, if any is.
    for step in range(streams):
        bit = tl.full((), 1, tl.int64) << step
        step_of = tl.where(row == at(pivots, step), bit, step_of)
        own = tl.where(stream == step, first_of(masks == bit), own)
    for step in range(streams):
        uses = step_of & at(tl.where(is_known, used, 0), step) != 0
        tl.store(sources + (slot * streams + step) * count + row, uses, row < count)

    payload += slot * payload_slot
    for first in range(0, size, BYTES):
        byte = first + tl.arange(0, BYTES)[None, :]
        live, place = (stream < streams)[:, None] & (byte < size), here[:, None] * size + byte
        total = solve(payload + byte, payload_row, byte < size, used, pivots, streams, EQUATIONS)
        tried = tl.load(
            payload + own[:, None] * payload_row + byte, live & (own < count)[:, None], 0
        )
        tl.store(solved + place, total, live)
        tl.store(known + place, tl.where(is_known[:, None], total, 0), live)
        tl.store(guess + place, tl.where(is_known[:, None], total, tried), live)
