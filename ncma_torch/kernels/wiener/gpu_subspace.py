"""The functions of frequency that follow from each sender's first delay profile."""

import triton.language as tl

from ncma_torch.kernels import gpu_complex as cx
from ncma_torch.kernels.gpu_language import kernel, summed
from ncma_torch.kernels.wiener import rounds
from ncma_torch.kernels.wiener.gpu_tiles import (
    PATHS,
    across,
    dot,
    down,
    pick,
    read,
    read_paths,
    write_paths,
)

_LOADING = tl.constexpr(rounds.LOADING)
_SWEEPS = tl.constexpr(12)  # At most.
_ORTHOGONAL = tl.constexpr(1e-5)  # A sweep that meets no greater cosine is the last.


@kernel
def eigenvectors(
    profiles: tl.tensor, vectors: tl.tensor, paths: tl.tensor, size: tl.int32, delays: tl.int32
) -> None:
    """The strongest of one sender's covariance, ascending, as rows ``[PATHS, 32]``.

    Jacobi rotations make the columns of its Cholesky factor orthogonal, which leaves them along the
    eigenvectors. Column ``j`` meets column ``step - j``, so that all pairs meet in one sweep.
    """
    sender = tl.program_id(0).to(tl.int64)
    i, j = tl.arange(0, 32)[:, None], tl.arange(0, 32)[None, :]
    matrix, trace = tl.zeros((32, 32), tl.float32), tl.zeros((1, 32), tl.float32)
    for d in range(delays):
        path = tl.load(paths + j * delays + d, j < size, 0.0)
        weighted = path * tl.load(profiles + sender * (PATHS + 1) * delays + d)
        matrix += tl.trans(path) * weighted
        trace += path * weighted
    matrix /= tl.sum(trace)
    for k in range(size):
        row = tl.where(j >= k, pick(matrix, i == k, 0), 0.0) + tl.where(j == k, _LOADING, 0.0)
        row *= tl.rsqrt(pick(row, j == k, 1))
        matrix = tl.where(j == k, tl.trans(row), matrix - tl.trans(row) * row)

    sweep, worst = 0, 1.0
    while (sweep < _SWEEPS) & (worst > _ORTHOGONAL * _ORTHOGONAL):
        cosines = tl.zeros((1, 32), tl.float32)
        for step in range(size):
            partner = tl.where(j < size, tl.where(j > step, step + size, step) - j, j)
            other = tl.gather(matrix, tl.broadcast_to(partner, (32, 32)), 1)
            own = summed(matrix * matrix, 0)
            theirs = tl.gather(own, partner, 1)
            shared = tl.where(partner == j, 0.0, summed(matrix * other, 0))
            gap = tl.abs(theirs - own)
            tangent = 2 * shared / (gap + tl.sqrt(gap * gap + 4 * shared * shared) + cx.TINY)
            weaker = (own < theirs) | ((own == theirs) & (j < partner))
            tangent = tl.where(weaker, tangent, -tangent)
            matrix = (matrix - tangent * other) * tl.rsqrt(1 + tangent * tangent)
            cosines = tl.maximum(cosines, shared * shared / (own * theirs + cx.TINY))
        sweep, worst = sweep + 1, tl.max(cosines)

    values = summed(matrix * matrix, 0)
    keys = values.to(tl.int32, bitcast=True) & -32 | j  # In the same order, and all different.
    stronger = summed((tl.trans(keys) > keys).to(tl.int32), 0)
    at = (sender * PATHS + (PATHS - 1 - stronger)) * 32 + i
    tl.store(vectors + at, matrix * tl.rsqrt(values + cx.TINY), stronger < PATHS)


@kernel
def subspace(
    channel: tl.tensor,
    floor: tl.tensor,
    centres: tl.tensor,
    vectors: tl.tensor,
    profiles: tl.tensor,
    bases: tl.tensor,
    rests: tl.tensor,
    missed: tl.tensor,
    places: tl.tensor,
    edges: tl.tensor,
    wide_basis: tl.tensor,
    paths: tl.tensor,
    users: tl.int32,
    antennas: tl.int32,
    used: tl.int32,
    bands: tl.int32,
    width: tl.int32,
    size: tl.int32,
    delays: tl.int32,
) -> None:
    """One sender's eigenvectors at each delay and on each subcarrier, what they leave of its first
    channel, and the mean power of that."""
    sender = tl.program_id(0).to(tl.int64)
    basis, rest = bases + sender * used * PATHS * 2, rests + sender * antennas * used * 2
    channel += sender * antennas * used * 2
    chosen = read(vectors + sender * PATHS * 32, PATHS, 32, 32, 16, 32)
    p, d, z = down(16), across(64), across(32)
    response = dot(chosen, read(paths, size, delays, delays, 32, 64))
    tl.store(
        profiles + (sender * (PATHS + 1) + 1 + p) * delays + d, response, (p < PATHS) & (d < delays)
    )
    for start in range(0, used, 32):
        k = start + down(32)
        place = tl.load(places + k, k < used, 0)
        wide = cx.load(wide_basis, place % width * size + z, z < size)
        narrow = dot(wide[0], tl.trans(chosen)), dot(wide[1], tl.trans(chosen))
        ramp = cx.rotation(-tl.load(centres + sender) * place)
        write_paths(basis + start * PATHS * 2, used - start, cx.times(narrow, ramp))
    tl.debug_barrier()

    energy = tl.zeros((32, 1), tl.float32)
    for draw in range(bands * antennas):
        band, antenna = draw // antennas, draw % antennas
        begin, end = tl.load(edges + band), tl.load(edges + band + 1)
        scale = tl.rsqrt(tl.load(floor + sender // users * antennas + antenna))
        along = tl.zeros((1, 16), tl.float32), tl.zeros((1, 16), tl.float32)
        for first in range(begin, end, 32):
            k = first + down(32)
            gain = cx.load(channel, antenna * used + k, k < end)
            rows = read_paths(basis + first * PATHS * 2, end - first, 32)
            along = cx.plus(along, cx.total(cx.times_conj(gain, rows), 0))
        for first in range(begin, end, 32):
            k = first + down(32)
            gain = cx.load(channel, antenna * used + k, k < end)
            rows = read_paths(basis + first * PATHS * 2, end - first, 32)
            left = cx.scaled(cx.minus(gain, cx.total(cx.times(rows, along), 1)), scale)
            cx.store(rest, antenna * used + k, left, k < end)
            energy += cx.power(left)
    tl.store(missed + sender, tl.sum(energy) / (antennas * used))
