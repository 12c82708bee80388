"""The CRC in Triton: a program takes a few rows, and its threads neighbouring bytes."""

import triton.language as tl

from ncma_torch.kernels.gpu_language import kernel


@kernel
def add_up(
    data: tl.tensor,
    table: tl.tensor,
    sums: tl.tensor,
    rows: tl.int64,
    length: tl.int64,
    row_stride: tl.int64,
    byte_stride: tl.int64,
    ROWS: tl.constexpr,
    BYTES: tl.constexpr,
) -> None:
    row = tl.program_id(0).to(tl.int64) * ROWS + tl.arange(0, ROWS)
    terms = tl.full((BYTES, ROWS), 0, tl.int32)
    for at in range(0, length, BYTES):
        place = at + tl.arange(0, BYTES)[:, None].to(tl.int64)
        live = (place < length) & (row < rows)[None, :]
        byte = tl.load(data + row[None, :] * row_stride + place * byte_stride, live, 0)
        terms ^= tl.load(table + 256 * place + byte.to(tl.int64), live, 0)
    tl.store(sums + row, tl.xor_sum(terms, 0), row < rows)
