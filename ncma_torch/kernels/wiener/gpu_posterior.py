"""The posterior of one sender in one band. Its matrix has a row for each term and path."""

import triton
import triton.language as tl

from ncma_torch.kernels import gpu_complex as cx
from ncma_torch.kernels.wiener import rounds
from ncma_torch.kernels.wiener.gpu_inverse import padded, unpacked
from ncma_torch.kernels.wiener.gpu_tiles import (
    PAIRS,
    PATHS,
    across,
    dot,
    down,
    mixed,
    ones,
    read,
    read_paths,
    write_paths,
)

_LOADING = tl.constexpr(rounds.LOADING)


@triton.jit
def assemble(matrix: tl.tensor, gram: tl.tensor, precision: tl.tensor, time: tl.tuple) -> None:
    """``Bᴴ W B + P⁻¹``. ``time`` is the shapes, their symbols and terms, and their stride."""
    shapes, symbols, terms, most = time
    stride = padded(terms * PATHS)
    for tile in range(2 * tl.cdiv(terms * terms, 16)):
        block, pair = tile // 2 * 16 + down(16), tile % 2 * 64 + across(64)
        # Lanes beyond the ends repeat the last ones, and store the same values again.
        block, pair = tl.minimum(block, terms * terms - 1), tl.minimum(pair, PAIRS - 1)
        m, n = block // terms, block % terms
        blocks = ones(m == n) * tl.load(precision + pair)
        for start in range(0, symbols, 16):
            t = tl.minimum(start + across(16), symbols - 1)
            products = tl.load(shapes + t * most + m) * tl.load(shapes + t * most + n)
            grams = tl.load(gram + tl.minimum(start + down(16), symbols - 1) * PAIRS + pair)
            blocks += dot(products * ones(start + across(16) < symbols), grams)
        i, j = m * PATHS + pair // PATHS, n * PATHS + pair % PATHS
        tl.store(matrix + i * stride + j, blocks * (1 + ones(i == j) * _LOADING))


@triton.jit
def project(
    score: tl.tensor,
    phase: tl.tensor,
    mean: tl.tensor,
    antennas: tl.tensor,
    time: tl.tuple,
    TERMS: tl.constexpr,
) -> None:
    """Puts each antenna's ``Bᴴ conj(x) y`` in the place of its coefficients."""
    shapes, symbols, terms, most = time
    for antenna in range(antennas):
        sums = tl.zeros((TERMS, 16), tl.float32), tl.zeros((TERMS, 16), tl.float32)
        for start in range(0, symbols, 16):
            t = start + down(16)
            scored = read_paths(
                score + (antenna * symbols + start) * PATHS * 2, symbols - start, 16
            )
            turned = cx.times_conj(scored, cx.load(phase, t, t < symbols))
            b = read(shapes + start * most, symbols - start, terms, most, 16, TERMS)
            sums = cx.plus(sums, mixed(tl.trans(b), turned))
        write_paths(mean + antenna * most * PATHS * 2, terms, sums)


@triton.jit
def solve(matrix: tl.tensor, means: tl.tensor, antennas: tl.tensor, time: tl.tuple) -> None:
    """Multiplies those by the inverse."""
    _, _, terms, most = time
    size = terms * PATHS
    product = matrix + padded(size) * padded(size)
    for antenna in range(antennas):
        mean = means + antenna * most * PATHS * 2
        for top in range(0, size, 16):
            sums = tl.zeros((16, 64), tl.float32), tl.zeros((16, 64), tl.float32)
            for left in range(0, size, 64):
                j = left + across(64)
                given = cx.load(mean, j, j < size)
                sums = cx.plus(sums, cx.times(unpacked(matrix, top, left, size), given))
            cx.store(product, top + down(16), cx.total(sums, 1), True)
        tl.debug_barrier()
        for left in range(0, size, 64):
            j = left + across(64)
            cx.store(mean, j, cx.load(product, j, j < size), j < size)
        tl.debug_barrier()


@triton.jit
def sum_covariance(
    matrix: tl.tensor,
    by_term: tl.tensor,
    by_path: tl.tensor,
    time: tl.tuple,
    training: tl.tensor,
    TERMS: tl.constexpr,
) -> None:
    """Its sum over the paths, and its mean over the data symbols."""
    shapes, symbols, terms, most = time
    overlaps = tl.zeros((TERMS, TERMS), tl.float32)
    for start in range(training, symbols, 16):
        b = read(shapes + start * most, symbols - start, terms, most, 16, TERMS)
        overlaps += dot(tl.trans(b), b) / (symbols - training)
    m, n, stride = down(TERMS), across(TERMS), padded(terms * PATHS)
    weights = matrix + stride * stride
    tl.store(weights + m * TERMS + n, overlaps)
    tl.debug_barrier()
    pair, total = tl.minimum(across(128), PAIRS - 1), tl.zeros((1, 128), tl.float32)
    for block in range(terms * terms):
        row, column = block // terms, block % terms
        at = (row * PATHS + pair // PATHS) * stride + column * PATHS + pair % PATHS
        total += tl.load(matrix + at) * tl.load(weights + row * TERMS + column)
    tl.store(by_path + pair, total)

    m, n = tl.minimum(m, terms - 1), tl.minimum(n, terms - 1)
    traces = tl.zeros((TERMS, TERMS), tl.float32)
    for p in range(PATHS):
        traces += tl.load(matrix + (m * PATHS + p) * stride + n * PATHS + p)
    tl.store(by_term + m * most + n, traces)
