"""Finding clicks in Triton. A program takes some of the ``total`` blocks; a line has ``blocks``."""

import triton
import triton.language as tl

from ncma_torch.kernels import gpu_complex as cx
from ncma_torch.kernels.clean import clicks
from ncma_torch.kernels.gpu_language import kernel, summed

_CLICK, _FLANK = tl.constexpr(clicks.CLICK), tl.constexpr(clicks.FLANK)
_REACH = tl.constexpr(clicks.REACH)


@kernel
def quiet_means(
    lines: tl.tensor,
    found: tl.tensor,
    means: tl.tensor,
    total: tl.int64,
    blocks: tl.int64,
    count: tl.int64,
    block: tl.int32,
    BLOCKS: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """Each block's mean amplitude, with zeros for the clicks that were ``found``."""
    own, at, _, mask = _samples(total, blocks, count, block, BLOCKS, BLOCK)
    mask &= tl.load(found + at, mask, 0) == 0
    tl.store(means + own, summed(_amplitude(lines, at, mask), 1) / block, own < total)


@kernel
def mark(
    lines: tl.tensor,
    level: tl.tensor,
    found: tl.tensor,
    total: tl.int64,
    blocks: tl.int64,
    count: tl.int64,
    block: tl.int32,
    BLOCKS: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """The samples that stand out a little from their block's ``level``, near one that does much."""
    own, at, time, mask = _samples(total, blocks, count, block, BLOCKS, BLOCK)
    flank = _amplitude(lines, at, mask) > tl.load(level + own, own < total, 0.0) * _FLANK
    near = tl.zeros_like(flank)
    for apart in range(-_REACH, _REACH + 1):
        inside = flank & (time + apart >= 0) & (time + apart < count)
        within = tl.arange(0, BLOCK)[None, :] + apart
        beside = tl.where(within < 0, -1, tl.where(within < block, 0, 1))
        theirs = tl.load(level + own + beside, inside, 0.0)
        near |= _amplitude(lines, at + apart, inside) > theirs * _CLICK
    tl.store(found + at, near, mask)


@triton.jit
def _samples(
    total: tl.tensor,
    blocks: tl.tensor,
    count: tl.tensor,
    block: tl.tensor,
    BLOCKS: tl.constexpr,
    BLOCK: tl.constexpr,
) -> tuple[tl.tensor, tl.tensor, tl.tensor, tl.tensor]:
    """A program's blocks; its samples among all, and in their line; and which of them exist."""
    own = tl.program_id(0).to(tl.int64) * BLOCKS + tl.arange(0, BLOCKS)[:, None]
    within = tl.arange(0, BLOCK)[None, :]
    time = own % blocks * block + within
    return (
        own,
        own // blocks * count + time,
        time,
        (own < total) & (within < block) & (time < count),
    )


@triton.jit
def _amplitude(lines: tl.tensor, at: tl.tensor, mask: tl.tensor) -> tl.tensor:
    return tl.sqrt(cx.power(cx.load(lines, at, mask)))
