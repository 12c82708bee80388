"""A round's bookkeeping in Triton. A program takes an open slot."""

import triton
import triton.language as tl

from ncma_torch.kernels.bridge.gpu_kernel import at, eliminate, solve
from ncma_torch.kernels.gpu_language import kernel

_ROWS = tl.constexpr(8)


@triton.jit
def singles(flags: tl.tensor, masks: tl.tensor, streams: tl.tensor) -> tl.tensor:
    """The streams whose own equations are flagged, as a mask."""
    return tl.sum(tl.where(flags & (tl.arange(0, masks.shape[0]) < streams), masks, 0))


@triton.jit
def tangled(chosen: tl.tensor, paired: tl.tensor) -> tl.tensor:
    chosen ^= chosen & (chosen & paired) << 1
    return chosen & chosen - 1 != 0


@triton.jit
def reduced(masks: tl.tensor, basis: tl.tensor, streams: tl.tensor) -> tl.tensor:
    """What is left of equations when the basis is taken out of them."""
    rest = masks
    for stream in range(streams):
        rest = tl.where(masks >> stream & 1 != 0, rest ^ at(basis, stream), rest)
    return rest


@triton.jit
def informative(
    masks: tl.tensor, equations: tl.tensor, count: tl.tensor, basis: tl.tensor, streams: tl.tensor
) -> tl.tensor:
    row, rest = tl.arange(0, masks.shape[0]), reduced(masks, basis, streams)
    repeated = tl.zeros((_ROWS, masks.shape[0]), tl.int32)
    for first in range(0, count, _ROWS):
        other = first + tl.arange(0, _ROWS)[:, None]
        earlier = tl.load(equations + other, other < count, 0)
        repeated |= ((reduced(earlier, basis, streams) == rest) & (other < row)).to(tl.int32)
    return (rest != 0) & (tl.max(repeated, 0) == 0)


@kernel
def settle(
    payload: tl.tensor,
    decoded: tl.tensor,
    slots: tl.tensor,
    more: tl.tensor,
    passed: tl.tensor,
    tried: tl.tensor,
    equations: tl.tensor,
    going: tl.tensor,
    basis: tl.tensor,
    solved: tl.tensor,
    wanted: tl.tensor,
    soft: tl.tensor,
    prior: tl.tensor,
    count: tl.int32,
    streams: tl.int32,
    size: tl.int32,
    paired: tl.int64,
    patient: tl.int32,
    all_soft: tl.int32,
    more_slot: tl.int64,
    more_row: tl.int64,
    EQUATIONS: tl.constexpr,
    STREAMS: tl.constexpr,
    BYTES: tl.constexpr,
) -> None:
    number = tl.program_id(0).to(tl.int64)
    slot, row, stream = tl.load(slots + number), tl.arange(0, EQUATIONS), tl.arange(0, STREAMS)
    payload += slot * count * size
    decoded += slot * count + row
    masks = tl.load(equations + row, row < count, 0)
    trusted, hopeful = tl.load(decoded, row < count, 0) != 0, patient != 0
    if more is not None:
        new = tl.load(passed + number * count + row, row < count, 0) != 0
        asked = tl.load(tried + number * count + row, row < count, 0) != 0
        tl.store(decoded, new, new)
        trusted |= new
        hopeful |= (tl.max(new.to(tl.int32)) != 0) | tangled(singles(asked, masks, streams), paired)
        for top in range(0, count, _ROWS):
            some = top + tl.arange(0, _ROWS)[:, None]
            fresh = tl.load(passed + number * count + some, some < count, 0) != 0
            fresh |= tl.load(tried + number * count + some, some < count, 0) != 0
            for first in range(0, size, BYTES):
                byte = first + tl.arange(0, BYTES)[None, :]
                live = fresh & (byte < size)
                latest = tl.load(more + number * more_slot + some * more_row + byte, live)
                tl.store(payload + some * size + byte, latest, live)
        tl.debug_barrier()

    rows, used, pivots = eliminate(tl.where(trusted, masks, 0), streams, STREAMS)
    native, here = tl.full((STREAMS,), 1, tl.int64) << stream, number * streams + stream
    for first in range(0, size, BYTES):
        byte = first + tl.arange(0, BYTES)[None, :]
        total = solve(payload + byte, size, byte < size, used, pivots, streams, EQUATIONS)
        tl.store(
            solved + here[:, None] * size + byte, total, (stream < streams)[:, None] & (byte < size)
        )

    hopeful &= tl.max(((rows != native) & (stream < streams)).to(tl.int32)) != 0
    useful = informative(tl.where(hopeful, masks, 0), equations, count, rows, streams)
    chosen = singles(useful, masks, streams)
    chosen = native & tl.where(tangled(chosen, paired) | (all_soft != 0), chosen, 0)
    tl.store(going + number, hopeful)
    tl.store(wanted + number * count + row, useful, row < count)
    tl.store(basis + here, rows, stream < streams)
    tl.store(soft + here, chosen != 0, stream < streams)
    tl.store(prior + number * streams + here, rows, stream < streams)
    tl.store(prior + (number + 1) * streams + here, chosen, stream < streams)
