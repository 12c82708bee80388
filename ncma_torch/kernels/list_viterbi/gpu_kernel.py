"""Serial list Viterbi decoding by the tree-trellis method: a warp takes a codeword.

One forward pass keeps each state's decision, and the margin by which the other branch lost. Read
backwards, any further path follows an earlier one, takes a losing branch at its ``turn``, and then
follows survivors. It costs what the earlier one does, plus that margin. A pool holds the cheapest
such paths that have not been tried. Bit i is decided in step i + 6, when it leaves the encoder.
Costs are floats without a sign, which are kept and compared as their bits.
"""

import triton
import triton.language as tl

from ncma_torch.kernels import gpu_trellis as trellis
from ncma_torch.kernels.gpu_language import kernel

_FREE = tl.constexpr(0x7F800000)  # Infinity: a place in the pool that any path can take.
_CLOSED = tl.constexpr(-1)  # One that none can, since the list is too short to reach it.


@triton.jit
def _forward(
    frame: tl.tuple, bits: tl.tensor, margins: tl.tensor, decisions: tl.tensor
) -> tl.tensor:
    """Fill ``[bits, 64]`` margins and ``[chunks, 64]`` decisions. Return whether it had no NaN."""
    lane = tl.arange(0, 32)
    origin, first_sign, second_sign, crossed = trellis.wiring()
    p_state, a_oldest = (lane + 32 * (lane & 1)).to(tl.int64), lane >> 4
    p, q = trellis.state_zero(trellis.INFINITY)
    spoilt = lane < 0
    for chunk in range(-1, (bits + 31) >> 5):
        start = 32 * chunk + 6
        first, second, nan = trellis.read_steps(frame, start + lane, bits + 6, trellis.HUGE)
        spoilt |= nan
        p_bits, q_bits = 0 * lane, 0 * lane
        for step in range(tl.maximum(-start, 0), tl.minimum(bits + 6 - start, 32)):
            keep, swap = trellis.branch_costs(first, second, step, first_sign, second_sign)
            a, b = trellis.entering(p, q, origin)
            p_bits |= (trellis.swap_wins(a + keep, b + swap, crossed) ^ a_oldest) << step
            q_bits |= (trellis.swap_wins(b + keep, a + swap, crossed) ^ a_oldest ^ 1) << step
            p, q = tl.minimum(a + keep, b + swap), tl.minimum(b + keep, a + swap)
            p_margin = (tl.maximum(a + keep, b + swap) - p).to(tl.int32, bitcast=True)
            q_margin = (tl.maximum(b + keep, a + swap) - q).to(tl.int32, bitcast=True)
            tl.store(margins + (64 * (32 * chunk + step) + p_state), p_margin, chunk >= 0)
            tl.store(margins + (64 * (32 * chunk + step) + (p_state ^ 32)), q_margin, chunk >= 0)
        tl.store(decisions + (64 * chunk + p_state), p_bits, chunk >= 0)
        tl.store(decisions + (64 * chunk + (p_state ^ 32)), q_bits, chunk >= 0)
    return tl.max(spoilt.to(tl.int32), 0) == 0


@triton.jit
def _walk(
    decisions: tl.tensor, state: tl.tensor, count: tl.tensor, inherited: tl.tensor, turn: tl.tensor
) -> tl.tensor:
    """A chunk's ``count`` bits, back from ``state``: the parent's until ``turn``, then its own."""
    word = 0 * state
    for back in range(count):
        i = count - 1 - back
        survivor = tl.load(decisions + state) >> i
        bit = tl.where(i < turn, survivor, (inherited >> i) ^ (i == turn)) & 1
        state, word = ((state << 1) & 63) | bit, word | (bit << i)
    return word


@triton.jit
def _offer(
    pool: tl.tensor, names: tl.tensor, costs: tl.tensor, first_name: tl.tensor
) -> tuple[tl.tensor, tl.tensor]:
    """Let the paths of 32 ``costs`` take the places of dearer ones."""
    lane, place = tl.arange(0, 32), tl.arange(0, pool.shape[0])
    best, worst = tl.min(costs, 0), tl.max(pool, 0)
    while best < worst:
        winner = tl.min(tl.where(costs == best, lane, 32), 0)
        taken = place == tl.max(tl.where(pool == worst, place, 0), 0)
        pool, names = tl.where(taken, best, pool), tl.where(taken, first_name + winner, names)
        costs = tl.where(lane == winner, _FREE, costs)
        best, worst = tl.min(costs, 0), tl.max(pool, 0)
    return pool, names


@triton.jit
def _search(
    tables: tl.tuple, target: tl.tensor, bits: tl.tensor, size: tl.tensor, POOL: tl.constexpr
) -> tl.tensor:
    """The rank of the first path that passes, or -1. A name is ``parent << 16 | turn``."""
    margins, decisions, paths, syndromes = tables
    lane, place, chunks = tl.arange(0, 32), tl.arange(0, POOL), (bits + 31) >> 5
    pool, names = tl.where(place < size - 1, _FREE, _CLOSED), 0 * place
    rank, cost, parent, turn, found = 0 * bits, 0 * bits, 0 * bits, bits, 0 * bits - 1
    while (found < 0) & (cost < _FREE):
        syndrome = tl.full((32,), 0, tl.int64)
        state, parent_state = 0 * bits, 0 * bits
        for back in range(chunks):
            chunk = chunks - 1 - back
            word = tl.load(paths + parent * chunks + chunk, rank > 0, 0)
            parted, parent_state = state != parent_state, word & 63
            if (rank == 0) | (chunk == turn >> 5) | parted:
                count = tl.minimum(bits - 32 * chunk, 32)
                word = _walk(decisions + 64 * chunk, state, count, word, turn - 32 * chunk)
            tl.store(paths + rank * chunks + chunk, word)
            bit = (32 * chunk + lane).to(tl.int64)
            syndrome ^= tl.load(syndromes + bit, (word >> lane) & 1 != 0, 0)
            both = (state.to(tl.int64) << 32) | (word.to(tl.int64) & 0xFFFFFFFF)
            margin = tl.load(margins + 64 * bit + ((both >> (lane + 1)) & 63), bit < turn, _FREE)
            costs = margin.to(tl.float32, bitcast=True) + cost.to(tl.float32, bitcast=True)
            costs = costs.to(tl.int32, bitcast=True) & 0x7FFFFFFF
            pool, names = _offer(pool, names, costs, (rank << 16) + 32 * chunk)
            state = word & 63
        tl.debug_barrier()
        found = tl.where(tl.xor_sum(syndrome, 0) == target, rank, -1)
        cost = tl.min(tl.where(pool == _CLOSED, _FREE, pool), 0)
        taken = place == tl.max(tl.where(pool == cost, place, 0), 0)
        name, pool = tl.max(tl.where(taken, names, 0), 0), tl.where(taken, _CLOSED, pool)
        rank, parent, turn = rank + 1, name >> 16, name & 0xFFFF
    return found


@kernel
def decode(
    llr: tl.tensor,
    places: tl.tensor,
    syndromes: tl.tensor,
    targets: tl.tensor,
    wanted: tl.tensor,
    scratch: tl.tensor,
    packets: tl.tensor,
    ranks: tl.tensor,
    slots: tl.int64,
    values: tl.int64,
    slot_stride: tl.int64,
    value_stride: tl.int64,
    wanted_stride: tl.int64,
    word_stride: tl.int64,
    room: tl.int64,
    words: tl.int64,
    bits: tl.int32,
    size: tl.int32,
    POOL: tl.constexpr,
) -> None:
    program, words, chunks = tl.program_id(0).to(tl.int64), words.to(tl.int64), (bits + 31) >> 5
    margins = scratch + program * room
    decisions = margins + 64 * bits.to(tl.int64)
    paths = decisions + 64 * chunks
    for job in range(program, slots * words, tl.num_programs(0).to(tl.int64)):
        slot, word, rank = job // words, job % words, 0 * bits - 1
        if tl.load(wanted + slot * wanted_stride + word * word_stride):
            frame = (
                llr + slot * slot_stride,
                values,
                value_stride,
                places + word * (2 * bits + 12),
            )
            sound = _forward(frame, bits, margins, decisions)
            tl.debug_barrier()
            if sound:
                tables = (margins, decisions, paths, syndromes)
                rank = _search(tables, tl.load(targets + word), bits, size, POOL)
            for at in range(0, tl.where(rank < 0, 0, bits >> 3), 32):
                byte = at + tl.arange(0, 32).to(tl.int64)
                held = tl.load(paths + rank * chunks + (byte >> 2), byte < bits >> 3, 0)
                target = packets + (slot * words + word) * (bits >> 3) + byte
                tl.store(target, (held >> 8 * (byte & 3)).to(tl.uint8), byte < bits >> 3)
            tl.debug_barrier()
        tl.store(ranks + job, rank)
