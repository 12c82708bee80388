"""One verified candidate for each frame, and the list of those, in Triton."""

import triton
import triton.language as tl

from ncma_torch.kernels.gpu_language import kernel, summed
from ncma_torch.kernels.search import confirming
from ncma_torch.kernels.search.gpu_candidates import NEAR, exact_start, own_runs
from ncma_torch.kernels.verify.gpu_kernel import EVIDENCE, SHIFT, SHIFTED, TOTAL

_RIVALS, _SHADOWED = tl.constexpr(confirming.RIVALS), tl.constexpr(confirming.SHADOWED)


@kernel
def keep_best(
    results: tl.tensor,
    first: tl.tensor,
    tries: tl.tensor,
    kept: tl.tensor,
    training: tl.int32,
    shadow: tl.int64,
    window: tl.int32,
    total: tl.int64,
    runs: tl.int64,
    size: tl.int32,
    early: tl.int32,
    fields: tl.int32,
    RUNS: tl.constexpr,
) -> None:
    """A candidate is kept unless a rival within a ``window`` of runs beats it."""
    run = own_runs(RUNS)
    own, within = _evidence(results, tries, run, run < total, fields), run % runs
    start = exact_start(results, first, run, own > 0, fields, size, early)
    beaten = tl.zeros((RUNS, NEAR), tl.int32)
    for side in range(-1, 2, 2):
        passed = tl.zeros((RUNS, 1), tl.int32)
        for least in range(1, window + 1, NEAR):
            apart = side * (least + tl.arange(0, NEAR)[None, :])
            inside = (own > 0) & (within + apart >= 0) & (within + apart < runs)
            theirs = _evidence(results, tries, run + apart, inside, fields)
            gap = exact_start(results, first, run + apart, theirs > 0, fields, size, early) - start
            rivals = (theirs > 0).to(tl.int32)
            counts = (theirs > 0) & (passed + tl.cumsum(rivals, 1) < _RIVALS)
            passed += summed(rivals, 1)
            earlier = (gap < 0) | ((gap == 0) & (side < 0))
            better = (tl.abs(gap) < training) & ((theirs > own) | (earlier & (theirs == own)))
            shadows = earlier & (-gap < shadow) & (own < theirs * _SHADOWED)
            beaten |= (counts & (better | shadows)).to(tl.int32)
    tl.store(kept + run, (own > 0) & (tl.max(beaten, 1, keep_dims=True) == 0), run < total)


@triton.jit
def _evidence(
    results: tl.tensor, tries: tl.tensor, run: tl.tensor, mask: tl.tensor, fields: tl.tensor
) -> tl.tensor:
    """Zero for a shift that was tried ahead of time, and turned out not to be open."""
    shifted = tl.load(results + run * fields + SHIFT, mask, 0.0) != 0
    mask &= ~shifted | (tl.load(tries + run, mask, 0) & SHIFTED != 0)
    return tl.load(results + run * fields + TOTAL, mask, 0.0)


@kernel
def pack(
    results: tl.tensor,
    first: tl.tensor,
    common: tl.tensor,
    kept: tl.tensor,
    ranks: tl.tensor,
    count: tl.tensor,
    rows: tl.tensor,
    starts: tl.tensor,
    commons: tl.tensor,
    present: tl.tensor,
    total: tl.int64,
    runs: tl.int64,
    size: tl.int32,
    early: tl.int32,
    fields: tl.int32,
    RUNS: tl.constexpr,
) -> None:
    """``ranks`` is the running sum of ``kept``. The other runs fill the lists from their end."""
    run = own_runs(RUNS)
    exists = run < total
    held, rank = tl.load(kept + run, exists, 0) != 0, tl.load(ranks + run, exists, 0)
    at = tl.where(held, rank, total - run + rank) - 1
    start = exact_start(results, first, run, held, fields, size, early)
    shift = tl.load(results + run * fields + SHIFT, held, 0.0)
    tl.store(count + 0 * run, rank, run == total - 1)
    tl.store(rows + at, tl.where(held, run // runs, 0), exists)
    tl.store(starts + at, tl.where(held, start, 0), exists)
    tl.store(commons + at, tl.load(common + run, held, 0.0) + shift / size, exists)
    for user in range(fields - EVIDENCE):
        there = tl.load(results + run * fields + (user + EVIDENCE), held, 0.0) > 0
        tl.store(present + at * (fields - EVIDENCE) + user, there, exists)
