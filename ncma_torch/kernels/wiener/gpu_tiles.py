"""Small matrices in memory, as the Wiener filter's kernels read and write them.

A Hermitian matrix is kept packed, as the sum of its real and imaginary parts. One is symmetric and
the other antisymmetric, so that loses nothing.
"""

import triton
import triton.language as tl

from ncma_torch.kernels import gpu_complex as cx
from ncma_torch.kernels.wiener import tables

PATHS = tl.constexpr(tables.PATHS)
PAIRS = tl.constexpr(tables.PATHS**2)


@triton.jit
def down(COUNT: tl.constexpr) -> tl.tensor:
    return tl.arange(0, COUNT).to(tl.int64)[:, None]


@triton.jit
def across(COUNT: tl.constexpr) -> tl.tensor:
    return tl.arange(0, COUNT).to(tl.int64)[None, :]


@triton.jit
def dot(a: tl.tensor, b: tl.tensor) -> tl.tensor:
    return tl.dot(a, b, input_precision="ieee")


@triton.jit
def mixed(real: tl.tensor, b: cx.Pair) -> cx.Pair:
    """The product of a real matrix and a complex one."""
    return dot(real, b[0]), dot(real, b[1])


@triton.jit
def read(
    values: tl.tensor,
    rows: tl.tensor,
    columns: tl.tensor,
    stride: tl.tensor,
    ROWS: tl.constexpr,
    COLUMNS: tl.constexpr,
) -> tl.tensor:
    """A tile that starts at ``values``, with zeros beyond so many rows and columns."""
    i, j = down(ROWS), across(COLUMNS)
    return tl.load(values + i * stride + j, (i < rows) & (j < columns), 0.0)


@triton.jit
def read_paths(values: tl.tensor, rows: tl.tensor, ROWS: tl.constexpr) -> cx.Pair:
    """The same for complex rows that hold one value for each path."""
    i, p = down(ROWS), across(16)
    return cx.load(values, i * PATHS + p, (i < rows) & (p < PATHS))


@triton.jit
def write_paths(values: tl.tensor, rows: tl.tensor, a: cx.Pair) -> None:
    i, p = down(a[0].shape[0]), across(16)
    cx.store(values, i * PATHS + p, a, (i < rows) & (p < PATHS))


@triton.jit
def read_pairs(basis: tl.tensor, rows: tl.tensor) -> tl.tensor:
    """``[16, 128]``: ``conj(f_p) f_q`` on 16 subcarriers, packed and flattened. The last repeat."""
    row, pair = tl.minimum(down(16), rows - 1) * PATHS, tl.minimum(across(128), PAIRS - 1)
    product = cx.times_conj(
        cx.load(basis, row + pair % PATHS, True), cx.load(basis, row + pair // PATHS, True)
    )
    return product[0] + product[1]


@triton.jit
def ones(chosen: tl.tensor) -> tl.tensor:
    """A mask as floats. AMD's GPUs have few registers for masks."""
    return tl.where(chosen, 1.0, 0.0)


@triton.jit
def pick(values: tl.tensor, chosen: tl.tensor, AXIS: tl.constexpr) -> tl.tensor:
    """The one row or column that is ``chosen``."""
    return tl.sum(values * tl.where(chosen, 1.0, 0.0), AXIS, keep_dims=True)


@triton.jit
def sums_of(
    sums: tl.tensor, sender: tl.tensor, bands: tl.tensor, antennas: tl.tensor, symbols: tl.tensor
) -> tl.tuple:
    """Where a sender's score, complex ``[bands, antennas, symbols, PATHS]``, and its packed Gram
    matrices, ``[bands, symbols, PAIRS]``, begin."""
    score = sums + sender * bands * symbols * (antennas * PATHS * 2 + PAIRS)
    return score, score + bands * symbols * antennas * PATHS * 2


@triton.jit
def posterior_of(
    posteriors: tl.tensor, sender: tl.tensor, bands: tl.tensor, antennas: tl.tensor, most: tl.tensor
) -> tl.tuple:
    """The same for the four parts of its posterior.

    They are its Doppler spread's place, its terms, their last place and its frequency; the mean,
    complex ``[bands, antennas, most, PATHS]``; and two packed sums of the covariance, which are
    ``[bands, PAIRS]`` over the data symbols and ``[bands, most, most]`` over the paths.
    """
    means = bands * antennas * most * PATHS * 2
    state = posteriors + sender * (4 + means + bands * (PAIRS + most * most))
    return state, state + 4, state + 4 + means, state + 4 + means + bands * PAIRS
