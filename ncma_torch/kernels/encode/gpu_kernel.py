"""The product in Triton: a program takes a tile of one row's cells, in a few slots."""

import triton.language as tl

from ncma_torch.kernels.gpu_language import is_odd, kernel


@kernel
def multiply(
    payload: tl.tensor,
    equations: tl.tensor,
    plans: tl.tensor,
    masks: tl.tensor,
    flips: tl.tensor,
    spans: tl.tensor,
    out: tl.tensor,
    slots: tl.int64,
    rows: tl.int64,
    size: tl.int64,
    cells: tl.int64,
    tiles: tl.int64,
    slot_stride: tl.int64,
    row_stride: tl.int64,
    byte_stride: tl.int64,
    equations_stride: tl.int64,
    equation_stride: tl.int64,
    ZERO: tl.constexpr,
    ONE: tl.constexpr,
    SLOTS: tl.constexpr,
    CELLS: tl.constexpr,
) -> None:
    """A row's plan is its first block of the matrix, their count, and the input row of each."""
    program = tl.program_id(0).to(tl.int64)
    tile, row = program % tiles, program // tiles % rows
    slot = program // tiles // rows * SLOTS + tl.arange(0, SLOTS)[None, :]
    cell, plan = tile * CELLS + tl.arange(0, CELLS)[:, None], plans + 4 * row
    terms = tl.full((CELLS, SLOTS), 0, tl.int32)
    for member in range(tl.load(plan + 1)):
        block = tl.load(plan).to(tl.int64) + member
        source = tl.load(plan + 2 + member).to(tl.int64)
        own = equations + slot * equations_stride + source * equation_stride
        flipped = tl.load(flips + block * cells + cell, cell < cells, 0)
        flipped &= tl.load(own, slot < slots, 0)
        terms ^= (flipped ^ (flipped >> 32)).to(tl.int32)
        span = spans + 2 * (block * tiles + tile)
        data = payload + slot * slot_stride + source * row_stride
        for at in range(tl.load(span), tl.load(span + 1)):
            mask = tl.load(masks + (block * size + at) * cells + cell, cell < cells, 0)
            terms ^= (mask & tl.load(data + at * byte_stride, slot < slots, 0)).to(tl.int32)
    value = tl.where(is_odd((terms ^ (terms >> 16)) & 0xFFFF), ONE, ZERO)
    tl.store(out + (slot * rows + row) * cells + cell, value, (slot < slots) & (cell < cells))
