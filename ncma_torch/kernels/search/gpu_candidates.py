"""Picking candidates and their tries in Triton. A program takes some of the ``total`` runs.

A row has ``runs`` of them. ``first`` is ``early`` before a candidate's start, as ``verify`` reads.
Its ``results`` have ``fields`` values for each run.
"""

import triton
import triton.language as tl

from ncma_torch.kernels import gpu_complex as cx
from ncma_torch.kernels.gpu_language import kernel
from ncma_torch.kernels.search import candidates
from ncma_torch.kernels.verify.gpu_kernel import CENTRE, OWN, SHIFT, SHIFTED, TOTAL

NEAR = tl.constexpr(32)  # Neighbours that are read at once.
_LEAD, _PEAK = tl.constexpr(candidates.LEAD), tl.constexpr(candidates.PEAK)
_THRESHOLD, _CLOSE = tl.constexpr(candidates.THRESHOLD), tl.constexpr(candidates.CLOSE)
_STRONG = tl.constexpr(candidates.STRONG)
_NONE, _SECOND, _LEADER, _STRONG_LEADER = map(tl.constexpr, range(4))  # Kinds of candidates.


@triton.jit
def own_runs(RUNS: tl.constexpr) -> tl.tensor:
    return tl.program_id(0).to(tl.int64) * RUNS + tl.arange(0, RUNS)[:, None]


@triton.jit
def exact_start(
    results: tl.tensor,
    first: tl.tensor,
    run: tl.tensor,
    mask: tl.tensor,
    fields: tl.tensor,
    size: tl.tensor,
    early: tl.tensor,
) -> tl.tensor:
    """Of a candidate that was verified: moved to its paths."""
    centre = tl.load(results + run * fields + CENTRE, mask, 0.0).to(tl.int32)
    move = ((centre + size // 2 - early) & (size - 1)) - size // 2
    return tl.load(first + run, mask, 0) + (early + move)


@kernel
def pick(
    level: tl.tensor,
    similarity: tl.tensor,
    row: tl.tensor,
    first: tl.tensor,
    common: tl.tensor,
    kinds: tl.tensor,
    tries: tl.tensor,
    places: tl.int64,
    reach: tl.int32,
    noise: tl.float32,
    total: tl.int64,
    runs: tl.int64,
    size: tl.int32,
    early: tl.int32,
    fields: tl.int32,
    RUNS: tl.constexpr,
) -> None:
    """Only the highest place of a run can be a peak. Of equal ones, the first is taken."""
    run, near = own_runs(RUNS), tl.arange(0, NEAR)[None, :]
    exists, line, place = run < total, run // runs * places, run % runs * (_PEAK + 1)
    inside = exists & (near <= _PEAK) & (place + near < places)
    levels = tl.load(level + line + place + near, inside, -1.0)
    height = tl.max(levels, 1, keep_dims=True)
    place += tl.min(tl.where(inside & (levels == height), near, _PEAK), 1, keep_dims=True)
    beside, highest = tl.zeros_like(levels), tl.zeros_like(levels)
    for least in range(-reach, reach + 1, NEAR):
        apart = least + near
        inside = exists & (apart <= reach) & (place + apart >= 0) & (place + apart < places)
        levels = tl.load(level + line + place + apart, inside, 0.0)
        highest = tl.maximum(highest, levels)
        beside = tl.maximum(beside, tl.where(tl.abs(apart) <= _PEAK, levels, 0.0))
    chosen = (height >= tl.max(beside, 1, keep_dims=True)) & (height > noise * _THRESHOLD)
    leading = chosen & (height >= tl.max(highest, 1, keep_dims=True) - noise * _CLOSE)
    kind = tl.where(height > noise * _STRONG, _STRONG_LEADER, _LEADER)
    tl.store(kinds + run, tl.where(leading, kind, tl.where(chosen, _SECOND, _NONE)), exists)
    tl.store(tries + run, tl.where(leading, OWN, 0), exists)
    tl.store(row + run, run // runs, exists)
    tl.store(first + run, (place - _LEAD) * (size // 4) - early, exists)
    tl.store(common + run, cx.cycles_of(cx.load(similarity, line + place, chosen)) / size, exists)


@kernel
def survey(
    results: tl.tensor,
    first: tl.tensor,
    kinds: tl.tensor,
    tries: tl.tensor,
    astray: tl.tensor,
    last: tl.int32,
    length: tl.int64,
    reach: tl.int32,
    behind: tl.int32,
    ahead: tl.int32,
    total: tl.int64,
    runs: tl.int64,
    size: tl.int32,
    early: tl.int32,
    fields: tl.int32,
    RUNS: tl.constexpr,
) -> None:
    """The tries that are open to each candidate, given the frames that were found unshifted.

    A row is ``astray``, which allows it shifts, if a strong leader lies in no such frame. After
    the ``last`` round, a shift of that leader must also have held.
    """
    run = own_runs(RUNS)
    exists, within = run < total, run % runs
    kind, tried = tl.load(kinds + run, exists, 0), tl.load(first + run, exists, 0) + early
    covered = tl.zeros((RUNS, NEAR), tl.int32)  # Bits for the tries that a frame rules out.
    for least in range(-behind, ahead + 1, NEAR):
        apart = least + tl.arange(0, NEAR)[None, :]
        found = (kind != _NONE) & (within + apart >= 0) & (within + apart < runs)
        found &= tl.load(results + (run + apart) * fields + TOTAL, found, 0.0) > 0
        found &= tl.load(results + (run + apart) * fields + SHIFT, found, 0.0) == 0
        gap = exact_start(results, first, run + apart, found, fields, size, early) - tried
        found &= gap < reach
        covered |= tl.where(found & (gap >= -reach), OWN, 0)
        covered |= tl.where(found & (gap >= -length), SHIFTED, 0)
    clear = (tl.max(covered & OWN, 1, keep_dims=True) == 0) & (kind == _SECOND)
    free = (tl.max(covered & SHIFTED, 1, keep_dims=True) == 0) & (kind != _NONE)
    tl.store(tries + run, tl.where(clear, OWN, 0) | tl.where(free, SHIFTED, 0), exists)
    held = tl.load(results + run * fields + TOTAL, exists, 0.0) > 0
    lost = free & (kind == _STRONG_LEADER) & (held | (last == 0))
    tl.store(astray + run // runs, OWN | SHIFTED, lost)
