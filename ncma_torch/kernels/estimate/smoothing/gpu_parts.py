"""What channel smoothing and its gradient share in Triton.

A tile is one band at one antenna, as subcarriers or as the coefficients of its polynomials. The
``design`` of a filter is the ratio of each coefficient's power to the error; the two rails of the
slope across subcarriers; and whether the middle of the prefix stands in for that slope.
"""

import triton
import triton.language as tl

from ncma_torch.kernels import gpu_complex as cx
from ncma_torch.kernels.estimate import filters
from ncma_torch.kernels.estimate.smoothing import reference
from ncma_torch.kernels.gpu_language import summed

WIDTH = tl.constexpr(filters.WIDEST)
DESIGN = tl.constexpr(filters.WIDEST + 3)
MOST_WEIGHT = tl.constexpr(reference.MOST_WEIGHT)
LEAST_SIGNAL = tl.constexpr(reference.LEAST_SIGNAL)
_SPREADS = tl.constexpr(16)


@triton.jit
def band_places(
    bands: tl.tensor, band: tl.tensor, count: tl.tensor, width: tl.tensor
) -> tuple[tl.tensor, tl.tensor, tl.tensor]:
    """A band's subcarriers, which lanes hold one, and which of those no later band holds."""
    n = tl.arange(0, WIDTH)
    k = tl.load(bands + band * width) + n
    following = tl.load(bands + (band + 1) * width, band + 1 < count, 1 << 30)
    return k, n < width, (n < width) & (k < following)


@triton.jit
def survey(
    channel: tl.tensor, information: tl.tensor, line: tl.tensor, used: tl.tensor
) -> tuple[tl.tensor, tl.tensor]:
    """Of the antenna that begins at ``line``: the mean information, and 1 if it has a channel."""
    total, largest = tl.zeros((WIDTH,), tl.float32), tl.zeros((WIDTH,), tl.float32)
    for first in range(0, used, WIDTH):
        k = first + tl.arange(0, WIDTH)
        values = cx.load(channel, line + k, k < used)
        total += tl.load(information + line + k, k < used, 0.0)
        largest = tl.where((values[0] != 0) | (values[1] != 0), 1.0, largest)
    return tl.sum(total) / used, tl.max(largest)


@triton.jit
def neighbours(
    channel: tl.tensor, subcarriers: tl.tensor, line: tl.tensor, k: tl.tensor, used: tl.tensor
) -> tuple[cx.Pair, cx.Pair]:
    """The channel at ``k`` and at ``k + 1``, where those are next to each other; else zeros."""
    mask = (k >= 0) & (k + 1 < used)
    mask &= tl.load(subcarriers + k + 1, mask, 0.0) - tl.load(subcarriers + k, mask, 0.0) == 1
    return cx.load(channel, line + k, mask), cx.load(channel, line + k + 1, mask)


@triton.jit
def filled(
    estimate: tl.tensor,
    channel: tl.tensor,
    score: tl.tensor,
    information: tl.tensor,
    mean: tl.tensor,
    places: tl.tensor,
    mask: tl.tensor,
) -> tuple[cx.Pair, cx.Pair, tl.tensor]:
    """An ``estimate`` moved towards the raw one; the whole way there; and the share it goes."""
    trust, before = tl.load(information + places, mask, 1.0), cx.load(estimate, places, mask)
    change = cx.load(score, places, mask)
    way = cx.minus(cx.load(channel, places, mask), before)
    way = way[0] + change[0] / trust, way[1] + change[1] / trust
    weight = tl.where(mask, tl.minimum(trust / mean, MOST_WEIGHT), 0.0)
    return cx.plus(before, cx.scaled(way, weight)), way, weight


@triton.jit
def ramp_of(
    cycles: tl.tensor,
    moved: tl.tensor,
    subcarriers: tl.tensor,
    middle: tl.tensor,
    k: tl.tensor,
    mask: tl.tensor,
) -> cx.Pair:
    """The response of the delay that is taken out."""
    own = cx.rotation(cycles * tl.load(subcarriers + k, mask, 0.0))
    return cx.either(moved, cx.load(middle, k, mask), own)


@triton.jit
def read_design(design: tl.tensor) -> tuple[tl.tensor, cx.Pair, tl.tensor]:
    slope = tl.load(design + WIDTH), tl.load(design + WIDTH + 1)
    return tl.load(design + tl.arange(0, WIDTH)), slope, tl.load(design + WIDTH + 2) != 0


@triton.jit
def analysed(values: cx.Pair, bases: tl.tensor, band: tl.tensor) -> cx.Pair:
    return _times(values, bases + 2 * band * WIDTH * WIDTH)


@triton.jit
def synthesised(coefficients: cx.Pair, bases: tl.tensor, band: tl.tensor) -> cx.Pair:
    return _times(coefficients, bases + (2 * band + 1) * WIDTH * WIDTH)


@triton.jit
def _times(values: cx.Pair, matrix: tl.tensor) -> cx.Pair:
    n = tl.arange(0, WIDTH)
    entries = tl.load(matrix + n[:, None] * WIDTH + n[None, :])
    return tl.sum(values[0][:, None] * entries, 0), tl.sum(values[1][:, None] * entries, 0)


@triton.jit
def error_in(energy: tl.tensor, beyond: tl.tensor, width: tl.tensor) -> tuple[tl.tensor, tl.tensor]:
    """The error that the coefficients' power shows, and the weight of each in it."""
    n = tl.arange(0, WIDTH)
    weights = tl.load(beyond + n, n < width, 0.0) + 1e-9 / width
    return tl.sum(energy * weights) + cx.TINY, weights


@triton.jit
def wiener(
    ratio: tl.tensor, shapes: tl.tensor, looks: tl.tensor, width: tl.tensor, spreads: tl.tensor
) -> tuple[tl.tensor, tl.tensor, tl.tensor, tl.tensor]:
    """The filter; and for each spread its shape, the ratios that it expects and its probability."""
    spread, n = tl.arange(0, _SPREADS)[:, None], tl.arange(0, WIDTH)[None, :]
    shape = tl.load(shapes + spread * width + n, (spread < spreads) & (n < width), 0.0)
    expected = 1 + shape * tl.maximum(tl.sum(ratio) / width - 1, LEAST_SIGNAL)
    misfit = looks * summed(ratio[None, :] / expected + tl.log(expected), 1)
    misfit = tl.where(spread < spreads, misfit, float("inf"))
    odds = tl.exp(tl.min(misfit) - misfit)
    chance = odds / tl.sum(odds)
    return 1 - tl.sum(chance / expected, 0), shape, expected, chance
