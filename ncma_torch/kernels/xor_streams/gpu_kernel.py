"""The XORs in Triton: a program takes neighbouring cells of a slot, for all its equations."""

import triton.language as tl

from ncma_torch.kernels.gpu_language import kernel


@kernel
def combine(
    bits: tl.tensor,
    equations: tl.tensor,
    total: tl.tensor,
    rows: tl.int64,
    streams: tl.int64,
    cells: tl.int64,
    slot_stride: tl.int64,
    stream_stride: tl.int64,
    cell_stride: tl.int64,
    equations_stride: tl.int64,
    row_stride: tl.int64,
    ROWS: tl.constexpr,
    CELLS: tl.constexpr,
) -> None:
    program, tiles = tl.program_id(0).to(tl.int64), (cells + CELLS - 1) // CELLS
    slot, cell = program // tiles, program % tiles * CELLS + tl.arange(0, CELLS)[:, None]
    for first in range(0, rows, ROWS):
        row = first + tl.arange(0, ROWS)[None, :].to(tl.int64)
        chosen = tl.load(equations + slot * equations_stride + row * row_stride, row < rows, 0)
        source = bits + slot * slot_stride + cell * cell_stride
        sums = tl.full((CELLS, ROWS), 0, bits.dtype.element_ty)
        for _stream in range(streams):
            sums = tl.where(chosen & 1 != 0, sums ^ tl.load(source, cell < cells, 0), sums)
            source, chosen = source + stream_stride, chosen >> 1
        tl.store(total + (slot * rows + row) * cells + cell, sums, (row < rows) & (cell < cells))
