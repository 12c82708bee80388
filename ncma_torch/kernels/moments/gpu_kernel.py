"""Soft symbols in Triton: a ``[points, cells]`` tile of probabilities stays in registers."""

import triton
import triton.language as tl

from ncma_torch.kernels import gpu_complex as cx
from ncma_torch.kernels.gpu_language import is_odd, kernel, summed
from ncma_torch.kernels.moments import reference

_FAINTEST = tl.constexpr(reference.FAINTEST)
_INF = tl.constexpr(float("inf"))


@triton.jit
def locate(cells: tl.tensor, CELLS: tl.constexpr) -> tuple[tl.tensor, tl.tensor]:
    """The program's slot, and its cells."""
    program, blocks = tl.program_id(0).to(tl.int64), tl.cdiv(cells, CELLS)
    return program // blocks, program % blocks * CELLS + tl.arange(0, CELLS)[None, :]


@triton.jit
def symbols(points: tl.tensor, user: tl.tensor, count: tl.tensor, POINTS: tl.constexpr) -> cx.Pair:
    """``[points, 1]``: what a user sends. Spare points repeat the last, with the least weight."""
    place = points + 2 * (user * count + tl.minimum(tl.arange(0, POINTS)[:, None], count - 1))
    return tl.load(place), tl.load(place + 1)


@triton.jit
def hermitian_sum(
    matrix: tl.tensor, corner: tl.tensor, u: tl.tensor, v: tl.tensor, sizes: tl.tuple
) -> cx.Pair:
    """Entry ``u, v`` plus the conjugate of entry ``v, u``, which on the diagonal counts once."""
    users, cells, live = sizes
    upper = cx.load(matrix, corner + (u * users + v) * cells, live)
    lower = cx.load(matrix, corner + (v * users + u) * cells, live & (u != v))
    return upper[0] + lower[0], upper[1] - lower[1]


@triton.jit
def store_hermitian(
    matrix: tl.tensor, corner: tl.tensor, u: tl.tensor, v: tl.tensor, sizes: tl.tuple, a: cx.Pair
) -> None:
    users, cells, live = sizes
    cx.store(matrix, corner + (u * users + v) * cells, (a[0], tl.where(u == v, 0.0, a[1])), live)
    cx.store(matrix, corner + (v * users + u) * cells, (a[0], -a[1]), live & (u != v))


@triton.jit
def probabilities(
    arrays: tl.tuple, slot: tl.tensor, cell: tl.tensor, counts: tl.tuple, POINTS: tl.constexpr
) -> tl.tensor:
    """Of ``2 Re Σ conj(x_u) matched_u − Re Σ conj(x_u) x_v gram_uv``, less what priors cost."""
    matched, gram, prior, prior_equations, points = arrays
    cells, users, rows, count = counts
    point, live = tl.arange(0, POINTS)[:, None], cell < cells
    score = tl.broadcast_to(tl.where(point < count, 0.0, -_INF), (POINTS, cell.shape[1]))
    corner = slot * users * users * cells + cell
    for u in range(users):
        x = symbols(points, u, count, POINTS)
        score += cx.times_conj(cx.load(matched, (slot * users + u) * cells + cell, live), x)[0] * 2
        for v in range(u, users):
            pair = cx.times_conj(symbols(points, v, count, POINTS), x)
            score -= cx.times(pair, hermitian_sum(gram, corner, u, v, (users, cells, live)))[0]
    for n in range(rows):
        row = slot * rows + n
        mask = tl.load(prior_equations + row).to(tl.int32)
        odd = is_odd(point & mask)
        score -= tl.where(odd, tl.load(prior + row * cells + cell, live, 0.0), 0.0)
    score -= tl.max(score, 0, keep_dims=True)
    weight = tl.exp(tl.where(score < -_FAINTEST, -_FAINTEST, score))
    return weight * (1 / summed(weight, 0))


@kernel
def moments(
    matched: tl.tensor,
    gram: tl.tensor,
    prior: tl.tensor,
    prior_equations: tl.tensor,
    points: tl.tensor,
    mean: tl.tensor,
    covariance: tl.tensor,
    cells: tl.int64,
    users: tl.int32,
    rows: tl.int32,
    count: tl.int32,
    POINTS: tl.constexpr,
    CELLS: tl.constexpr,
) -> None:
    slot, cell = locate(cells, CELLS)
    arrays, sizes = (matched, gram, prior, prior_equations, points), (users, cells, cell < cells)
    weight = probabilities(arrays, slot, cell, (cells, users, rows, count), POINTS)
    for u in range(users):
        x = symbols(points, u, count, POINTS)
        centre = cx.total(cx.scaled(x, weight), 0)
        cx.store(mean, (slot * users + u) * cells + cell, centre, cell < cells)
        off = cx.scaled(cx.minus(x, centre), weight)
        for v in range(u, users):
            entry = cx.total(cx.times_conj(symbols(points, v, count, POINTS), off), 0)
            store_hermitian(covariance, slot * users * users * cells + cell, u, v, sizes, entry)


@kernel
def gradient(
    matched: tl.tensor,
    gram: tl.tensor,
    prior: tl.tensor,
    prior_equations: tl.tensor,
    points: tl.tensor,
    to_mean: tl.tensor,
    to_covariance: tl.tensor,
    to_matched: tl.tensor,
    to_gram: tl.tensor,
    to_prior: tl.tensor,
    cells: tl.int64,
    users: tl.int32,
    rows: tl.int32,
    count: tl.int32,
    POINTS: tl.constexpr,
    CELLS: tl.constexpr,
) -> None:
    """Back from the moments to each point's probability, to its score, and to what made that."""
    slot, cell = locate(cells, CELLS)
    live, corner = cell < cells, slot * users * users * cells + cell
    arrays, sizes = (matched, gram, prior, prior_equations, points), (users, cells, live)
    weight = probabilities(arrays, slot, cell, (cells, users, rows, count), POINTS)
    pull = tl.zeros((POINTS, CELLS), tl.float32)
    for u in range(users):
        x = symbols(points, u, count, POINTS)
        off = cx.minus(x, cx.total(cx.scaled(x, weight), 0))
        pull += cx.times_conj(off, cx.load(to_mean, (slot * users + u) * cells + cell, live))[0]
        for v in range(u, users):
            other = symbols(points, v, count, POINTS)
            pair = cx.times_conj(cx.minus(other, cx.total(cx.scaled(other, weight), 0)), off)
            pull += cx.times_conj(pair, hermitian_sum(to_covariance, corner, u, v, sizes))[0]
    pull = weight * (pull - summed(weight * pull, 0))

    for u in range(users):
        pulled = cx.scaled(symbols(points, u, count, POINTS), pull)
        place = (slot * users + u) * cells + cell
        cx.store(to_matched, place, cx.scaled(cx.total(pulled, 0), 2.0), live)
        for v in range(u, users):
            entry = cx.total(cx.times_conj(pulled, symbols(points, v, count, POINTS)), 0)
            store_hermitian(to_gram, corner, u, v, sizes, cx.scaled(entry, -1.0))
    for n in range(rows):
        row = slot * rows + n
        mask = tl.load(prior_equations + row).to(tl.int32)
        odd = is_odd(tl.arange(0, POINTS)[:, None] & mask)
        tl.store(to_prior + row * cells + cell, -summed(tl.where(odd, pull, 0.0), 0), live)
