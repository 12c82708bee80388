"""The inverse of a packed, positive definite matrix, by the sweep operator.

The matrix lies in the program's own scratch memory, so its ``size`` may differ from program to
program. Rows and columns are padded with zeros to a multiple of 64, and ``schedule.SPARE`` rows
follow.
"""

import triton
import triton.language as tl

from ncma_torch.kernels import gpu_complex as cx
from ncma_torch.kernels.gpu_language import summed
from ncma_torch.kernels.wiener.gpu_tiles import across, dot, down, ones


@triton.jit
def padded(size: tl.tensor) -> tl.tensor:
    return tl.cdiv(size, 64) * 64


@triton.jit
def clear(matrix: tl.tensor, size: tl.tensor) -> None:
    for first in range(0, padded(size) * padded(size), 1024):
        tl.store(matrix + first + across(1024), 0.0)


@triton.jit
def invert(matrix: tl.tensor, size: tl.tensor) -> None:
    """In place, with the pivots of a Cholesky factorisation.

    Each pivot ``d`` takes ``wᴴ w`` off the matrix, where ``w`` is its row over ``√d``. With the
    row's first diagonal entry ``s`` taken off ``d`` there, what remains is ``2 S - S M⁻¹ S``.
    Sixteen such rows are found in registers, and then applied to the matrix in one product.
    """
    stride = padded(size)
    scales = matrix + (stride + 32) * stride
    for left in range(0, size, 64):
        j = left + across(64)
        tl.store(scales + j, tl.load(matrix + j * (stride + 1), j < size, 1.0))
    tl.debug_barrier()
    for step in tl.range(3 * tl.cdiv(size, 16), disable_licm=True):
        if step % 3 == 0:
            _find_panel(matrix, step // 3 * 16, size)
        elif step % 3 == 1:
            _widen_panel(matrix, step // 3 * 16, size)
        else:
            _apply_panel(matrix, size)
        tl.debug_barrier()
    for tile in range(tl.cdiv(size, 16) * stride // 64):
        i, j = _tile(tile, stride)
        swept = 2 * ones(i == j) - tl.load(matrix + i * stride + j) / tl.load(scales + j)
        tl.store(matrix + i * stride + j, swept / tl.load(scales + i))


@triton.jit
def _tile(number: tl.tensor, stride: tl.tensor) -> tl.tuple:
    return number * 64 // stride * 16 + down(16), number * 64 % stride + across(64)


@triton.jit
def _apply_panel(matrix: tl.tensor, size: tl.tensor) -> None:
    stride = padded(size)
    panel = matrix + stride * stride
    for tile in range(tl.cdiv(size, 16) * stride // 64):
        i, j = _tile(tile, stride)
        a, b = panel + i + across(16) * stride, panel + down(16) * stride + j
        real, imag = tl.load(b), tl.load(b + 16 * stride)
        taken = dot(tl.load(a), real + imag) + dot(tl.load(a + 16 * stride), imag - real)
        tl.store(matrix + i * stride + j, tl.load(matrix + i * stride + j) - taken)


@triton.jit
def _find_panel(matrix: tl.tensor, first: tl.tensor, size: tl.tensor) -> None:
    """The ``w`` of 16 pivots, in the 64 columns that hold those."""
    stride = padded(size)
    panel, scales = matrix + stride * stride, matrix + (stride + 32) * stride
    i, j, home = down(16), across(64), first // 64 * 64
    record, steps = scales + stride, tl.minimum(size - first, 16)
    rows, diagonal = unpacked(matrix, first, home, size), tl.load(scales + home + j)
    for step in range(steps):
        here, this = ones(home + j == first + step), ones(i == step)
        real, imag = cx.total(cx.scaled(rows, this), 0)
        root = tl.rsqrt(summed(real * here, 1))
        row = (real - diagonal * here) * root, (imag - imag * here) * root
        column = cx.scaled(cx.total(cx.scaled(rows, here), 1), ones(i > step) * root)
        rows = _eliminate(rows, row, column, this)
        if size > 64:
            cx.store(record + step * 33, i, column, True)
            tl.store(record + step * 33 + 32 + down(1), root)
    tl.store(panel + home + i * stride + j, rows[0])
    tl.store(panel + home + (16 + i) * stride + j, rows[1])


@triton.jit
def _widen_panel(matrix: tl.tensor, first: tl.tensor, size: tl.tensor) -> None:
    """Repeats the recorded steps in all other columns."""
    stride = padded(size)
    panel, record = matrix + stride * stride, matrix + (stride + 33) * stride
    i, j = down(16), across(64)
    for other in range(0, size - 64, 64):
        left = other + tl.where(other + 64 <= first, 0, 64)
        rows = unpacked(matrix, first, left, size)
        for step in range(tl.minimum(size - first, 16)):
            this, root = ones(i == step), tl.load(record + step * 33 + 32)
            row = cx.scaled(cx.total(cx.scaled(rows, this), 0), root)
            rows = _eliminate(rows, row, cx.load(record + step * 33, i, True), this)
        tl.store(panel + left + i * stride + j, rows[0])
        tl.store(panel + left + (16 + i) * stride + j, rows[1])


@triton.jit
def _eliminate(rows: cx.Pair, row: cx.Pair, column: cx.Pair, this: tl.tensor) -> cx.Pair:
    """``row`` takes the place of ``this`` one, and comes off the later ones."""
    return cx.minus(cx.scaled(rows, 1 - this), cx.times((column[0] - this, column[1]), row))


@triton.jit
def unpacked(matrix: tl.tensor, top: tl.tensor, left: tl.tensor, size: tl.tensor) -> cx.Pair:
    """16 rows by 64 columns."""
    i, j = top + down(16), left + across(64)
    stride = padded(size)
    entry, mirrored = tl.load(matrix + i * stride + j), tl.load(matrix + j * stride + i)
    return 0.5 * (entry + mirrored), 0.5 * (entry - mirrored)
