"""The search for repeats in Triton. Programs take runs of blocks, which may cross rows."""

import triton.language as tl

from ncma_torch.kernels import gpu_complex as cx
from ncma_torch.kernels.detect import reference
from ncma_torch.kernels.frames.gpu_windows import centred
from ncma_torch.kernels.gpu_language import kernel, summed

FLAT = tl.constexpr(reference.FLAT)


@kernel
def correlate(
    samples: tl.tensor,
    offset: tl.tensor,
    shares: tl.tensor,
    total: tl.int64,
    blocks: tl.int64,
    count: tl.int64,
    antennas: tl.int32,
    size: tl.int32,
    BLOCKS: tl.constexpr,
    HOP: tl.constexpr,
) -> None:
    """Each block's correlation at a lag of ``size`` over its own energy; the antennas' mean."""
    block = tl.program_id(0).to(tl.int64) * BLOCKS + tl.arange(0, BLOCKS)[:, None]
    within, hop, exists = tl.arange(0, HOP)[None, :], size // 4, block < total
    line, mask = block // blocks * antennas, exists & (within < hop)
    at = line * count + block % blocks * hop + within
    share = tl.zeros((BLOCKS, 1), tl.float32), tl.zeros((BLOCKS, 1), tl.float32)
    for antenna in range(antennas):
        dc = cx.load(offset, line + antenna, exists)
        first, second = centred(samples, at, dc, mask), centred(samples, at + size, dc, mask)
        sums = first
        for later in range(1, 4):
            sums = cx.plus(sums, centred(samples, at + later * hop, dc, mask))
        mean = cx.scaled(cx.total(sums, 1), 0.25 / hop)
        own = cx.scaled(mean, tl.where(mask, 1.0, 0.0))
        first, second = cx.minus(first, own), cx.minus(second, own)
        energy = summed(cx.power(first) + cx.power(second), 1) / 2 + FLAT * cx.power(mean)
        turn = cx.total(cx.times_conj(second, first), 1)
        share = cx.plus(share, cx.scaled(turn, 1 / (energy + cx.TINY)))
        samples += 2 * count
    cx.store(shares, block, cx.scaled(share, 1.0 / antennas), exists)


@kernel
def match_template(
    shares: tl.tensor,
    weights: tl.tensor,
    level: tl.tensor,
    similarity: tl.tensor,
    total: tl.int64,
    blocks: tl.int64,
    lead: tl.int32,
    groups: tl.int32,
    taps: tl.int32,
    PLACES: tl.constexpr,
) -> None:
    """The first of the ``groups`` is the background."""
    place = tl.program_id(0).to(tl.int64) * PLACES + tl.arange(0, PLACES)
    first, exists = place % (blocks + lead + 1) - lead, place < total
    shares += 2 * (place // (blocks + lead + 1) * blocks + first)
    least = tl.maximum(-first, 0).to(tl.int32)
    most = tl.where(exists, tl.minimum(blocks - first, taps), 0).to(tl.int32)
    zero = tl.zeros((PLACES,), tl.float32)
    above, repeats = zero, (zero, zero)
    for group in range(groups):
        sums = zero, zero
        for tap in range(taps):
            share = cx.load(shares, tap, (tap >= least) & (tap < most))
            sums = cx.plus(sums, cx.scaled(share, tl.load(weights + group * taps + tap)))
        above += tl.where(group > 0, 1.0, -1.0) * tl.sqrt(cx.power(sums))
        repeats = cx.plus(repeats, cx.scaled(sums, tl.where(group > 0, 1.0, 0.0)))
    tl.store(level + place, tl.maximum(above, 0.0), exists)
    cx.store(similarity, place, repeats, exists)
