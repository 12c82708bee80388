"""What a round learns of a sender's delay profile and Doppler spread, as in ``priors``."""

import triton
import triton.language as tl

from ncma_torch.kernels import gpu_complex as cx
from ncma_torch.kernels.gpu_language import summed
from ncma_torch.kernels.wiener import priors, rounds, tables
from ncma_torch.kernels.wiener.gpu_inverse import padded
from ncma_torch.kernels.wiener.gpu_tiles import PATHS, across, dot, down, pick, read, read_paths

_LOADING, _REACH = tl.constexpr(rounds.LOADING), tl.constexpr(tables.REACH)
_ALIKE, _CAUTION = tl.constexpr(priors.ALIKE), tl.constexpr(priors.CAUTION)
_BEYOND = tl.constexpr(priors.BEYOND)

# Where things lie in a slot's notes: the whitening matrix, the precision, the whitened covariance
# summed over terms and bands, each term's diagonal of it, each user's fits, and a pooled profile.
_WHITE, PRECISION, _UNKNOWN, _DIAGONALS = map(tl.constexpr, (0, 256, 384, 640))
_FITS, POOLED = map(tl.constexpr, (1152, 1664))


@triton.jit
def whiten(notes: tl.tensor, profile: tl.tensor, response: tl.tensor, delays: tl.tensor) -> None:
    """Notes the inverse of the paths' covariance, and that of its Cholesky factor."""
    i, j = down(16), across(16)
    matrix = tl.zeros((16, 16), tl.float32)
    for first in range(0, delays, 16):
        paths = read(response + first, PATHS, delays - first, delays, 16, 16)
        matrix += dot(
            paths * tl.load(profile + first + j, first + j < delays, 0.0), tl.trans(paths)
        )
    white = tl.where((i == j) & (i < PATHS), 1.0, 0.0)
    matrix += white * tl.sum(white * matrix) * _LOADING
    for k in range(PATHS):
        row, done = pick(matrix, i == k, 0), pick(white, i == k, 0)
        pivot = pick(row, j == k, 1)
        column = tl.where(i > k, tl.trans(row) / pivot, 0.0)
        matrix -= column * row
        white = tl.where(i == k, done * tl.rsqrt(pivot), white - column * done)
    tl.store(notes + _WHITE + _square(16), white)
    tl.store(
        notes + PRECISION + i * PATHS + j, dot(tl.trans(white), white), (i < PATHS) & (j < PATHS)
    )
    tl.store(notes + _UNKNOWN + _square(16), 0.0)
    tl.store(notes + _DIAGONALS + _square(32), 0.0)


@triton.jit
def add_unknown(notes: tl.tensor, matrix: tl.tensor, terms: tl.tensor) -> None:
    """Adds the whitened covariance of one band to the notes."""
    white, total = tl.load(notes + _WHITE + _square(16)), tl.load(notes + _UNKNOWN + _square(16))
    diagonals = tl.load(notes + _DIAGONALS + _square(32))
    stride = padded(terms * PATHS)
    for m in range(terms):
        block = read(matrix + m * PATHS * (stride + 1), PATHS, PATHS, stride, 16, 16)
        block = dot(dot(white, block), tl.trans(white))
        total += block
        diagonals += tl.where(down(32) == m, pick(block, down(16) == across(16), 0), 0.0)
    tl.debug_barrier()
    tl.store(notes + _UNKNOWN + _square(16), total)
    tl.store(notes + _DIAGONALS + _square(32), diagonals)


@triton.jit
def learn(
    notes: tl.tensor,
    means: tl.tensor,
    profile: tl.tensor,
    ratios: tl.tensor,
    sender: tl.tuple,
    time: tl.tuple,
    TERMS: tl.constexpr,
) -> None:
    """Lets the profile grow, and notes how well each Doppler spread fits."""
    user, place, antennas, bands, delays = sender
    _, _, terms, most = time
    white, draws = tl.load(notes + _WHITE + _square(16)), antennas * bands
    found, diagonals = tl.zeros((16, 16), tl.float32), tl.zeros((TERMS, 16), tl.float32)
    for draw in range(draws):
        mean = read_paths(means + draw * most * PATHS * 2, terms, TERMS)
        real, imag = dot(mean[0], tl.trans(white)), dot(mean[1], tl.trans(white))
        found += dot(tl.trans(real), real) + dot(tl.trans(imag), imag)
        diagonals += real * real + imag * imag
    share = 1 - tl.load(notes + _DIAGONALS + _square(TERMS)) / bands
    tl.store(
        notes + _FITS + user * 64 + across(64), _fits(ratios, diagonals, share, draws, place, time)
    )

    expected = tl.where(down(16) == across(16), draws * terms, 0)
    expected -= antennas * tl.load(notes + _UNKNOWN + _square(16))
    for first in range(0, delays, 16):
        d = first + across(16)
        paths = dot(white, read(profile + delays + first, PATHS, delays - first, delays, 16, 16))
        grown = tl.load(profile + d, d < delays, 0.0) * _growth(paths, found, expected)
        tl.debug_barrier()
        tl.store(profile + d, grown, d < delays)


@triton.jit
def _square(ROWS: tl.constexpr) -> tl.tensor:
    return down(ROWS) * 16 + across(16)


@triton.jit
def _growth(paths: tl.tensor, found: tl.tensor, expected: tl.tensor) -> tl.tensor:
    """MacKay's factor for each delay, from its whitened response."""
    least = 1e-5 * summed(paths * paths, 0) + cx.TINY
    seen, due = summed(paths * dot(found, paths), 0), summed(paths * dot(expected, paths), 0)
    return tl.minimum(tl.maximum((seen + least) / (tl.maximum(due, 0.0) + least), 0.02), 20.0)


@triton.jit
def _fits(
    ratios: tl.tensor,
    found: tl.tensor,
    share: tl.tensor,
    draws: tl.tensor,
    place: tl.tensor,
    time: tl.tuple,
) -> tl.tensor:
    """The log-likelihood ``[1, 64]`` of every Doppler spread. ``share`` is what a draw explains."""
    _, _, terms, most = time
    m, apart = down(found.shape[0]), across(64) - place
    nearest = tl.minimum(tl.maximum(apart, -_REACH), _REACH)
    share = tl.where(across(16) < PATHS, tl.minimum(tl.maximum(share, 0.0), 1.0), 0.0)
    each = tl.zeros((1, 64), tl.float32)
    for step in range(2 * _REACH + 1):
        more = tl.load(ratios + step * most + m, m < terms, 1.0) - 1
        grown = 1 + more * share
        fit = tl.sum(more * found / grown - draws * tl.log(grown))
        each = tl.where(nearest + _REACH == step, fit, each)
    return tl.where(tl.abs(each) < float("inf"), each, 0.0) - tl.abs(apart - nearest) * _BEYOND


@triton.jit
def likeliest(notes: tl.tensor, users: tl.tensor, top: tl.tensor) -> tl.tensor:
    """The next place ``[8, 1]`` of every user of a slot."""
    user, place = down(8), across(64)
    each = tl.where(
        place <= top, tl.load(notes + _FITS + user * 64 + place, user < users, 0.0), -float("inf")
    )
    votes = tl.where(user < users, tl.log(1.0 / (top + 1) + _softmax(each)), 0.0)
    mean = summed(_softmax(each + summed(votes, 0) - votes) * place, 1) + _CAUTION
    nearest = (mean + 0.5).to(tl.int32)
    nearest -= tl.where(nearest - mean == 0.5, nearest & 1, 0)  # Ties go to even, as in torch.
    return tl.minimum(tl.maximum(nearest, 0), top)


@triton.jit
def _softmax(values: tl.tensor) -> tl.tensor:
    weights = tl.exp(values - tl.max(values, 1, keep_dims=True))
    return weights / summed(weights, 1)


@triton.jit
def pool(
    notes: tl.tensor, profile: tl.tensor, profiles: tl.tensor, users: tl.tensor, delays: tl.tensor
) -> None:
    """Notes a profile's average with those of its slot that match it after some shift."""
    own = read(profile, 1, delays, 0, 1, 64)
    d, shift, reach = across(64), down(32), delays // 3
    at, level = d + shift - reach, tl.sum(own)
    inside = (at >= 0) & (at < delays) & (shift <= 2 * reach)
    mixed = tl.zeros((1, 64), tl.float32)
    for user in range(users):
        theirs = profiles + user * (PATHS + 1) * delays
        total = tl.sum(tl.load(theirs + d, d < delays, 0.0))
        overlaps = tl.sum(tl.sqrt(own / level * (tl.load(theirs + at, inside, 0.0) / total)), 1)
        overlap, best = tl.max(overlaps, 0, return_indices=True)
        there = d + best - reach
        shifted = tl.load(theirs + there, (there >= 0) & (there < delays) & (d < delays), 0.0)
        mixed += tl.exp(tl.log(overlap) * _ALIKE) * shifted / total
    tl.store(notes + POOLED + d, mixed * level / tl.sum(mixed))
