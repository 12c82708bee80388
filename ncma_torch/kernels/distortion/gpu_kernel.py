"""The fit in Triton. Every tile is ``[users, antennas, symbols, pilots]``, or 1 along some."""

import triton
import triton.language as tl

from ncma_torch.kernels import gpu_complex as cx
from ncma_torch.kernels.distortion import reference
from ncma_torch.kernels.gpu_complex import TINY, Pair
from ncma_torch.kernels.gpu_language import kernel, summed

_ROUNDS = tl.constexpr(reference.ROUNDS)
_GAIN_PRIOR = tl.constexpr(reference.GAIN_PRIOR)
_LEAST_WHITE = tl.constexpr(reference.LEAST_WHITE)
_DISTORTED = tl.constexpr(reference.DISTORTED)
_BURST = tl.constexpr(reference.BURST)


@triton.jit
def over_cells(values: tl.tensor) -> tl.tensor:
    return summed(summed(values, 3), 2)


@triton.jit
def trust(evidence: tl.tensor, NEEDED: tl.constexpr) -> tl.tensor:
    return tl.clamp(evidence / NEEDED - 1, 0.0, 1.0)


@triton.jit
def read(frame: tl.tuple, symbol: tl.tensor) -> tuple[Pair, Pair, tl.tensor, tl.tensor]:
    """Of some symbols: what was sent, the first residual, and its power by antenna and in all."""
    tones, sent, h, scale, heard, sends, antennas, symbols, pilots = frame
    x = cx.load(sent, symbol * pilots, sends & (symbol < symbols))
    y = cx.load(tones, symbol * pilots, heard & (symbol < symbols))
    first = cx.minus(cx.scaled(y, scale), cx.total(cx.times(h, x), 0))
    errors = summed(cx.power(first), 3) / pilots + 1e-12
    return x, first, errors, summed(errors, 1) / antennas


@triton.jit
def weight_of(typical: tl.tensor, total: tl.tensor, there: tl.tensor) -> tl.tensor:
    ratio = tl.minimum(3 * typical / total, 1.0)
    return tl.where(there, ratio * ratio, 0.0)


@triton.jit
def inverse(
    h: Pair, white: tl.tensor, level: tl.tensor, user: tl.tensor, users: tl.tensor
) -> tuple[Pair, tl.tensor, tl.tensor]:
    """The twin's ``parts`` and ``spread``, and ``hᴴ inverse h`` for each user."""
    solved = cx.scaled(h, 1 / white)
    parts, spread = cx.scaled(h, 0.0), tl.zeros((1, 1, 1, h[0].shape[3]), tl.float32)
    for turn in range(users):
        growth = 1 + level * tl.maximum(summed(cx.times_conj(solved, h)[0], 1), 0.0)
        own = cx.scaled(solved, tl.where(user == turn, tl.sqrt(level / growth + 1e-36), 0.0))
        part, parts = cx.total(own, 0), cx.plus(parts, own)
        solved = cx.minus(solved, cx.times(part, cx.total(cx.times_conj(h, part), 1)))
        spread += summed(tl.where(user == turn, tl.log(growth), 0.0), 0)
    return parts, summed(spread, 3), tl.maximum(summed(cx.times_conj(solved, h)[0], 1), 0.0)


@triton.jit
def solve(
    x: Pair, first: Pair, h: Pair, change: tl.tensor, white: tl.tensor, parts: Pair
) -> tuple[Pair, tl.tensor]:
    """The inverse times the residual, and each symbol's misfit."""
    residual = cx.minus(first, cx.total(cx.times(cx.scaled(h, change), x), 0))
    along = cx.total(cx.times_conj(residual, parts), 1)
    solved = cx.minus(cx.scaled(residual, 1 / white), cx.total(cx.times(parts, along), 0))
    return solved, summed(summed(cx.times_conj(solved, residual)[0], 3), 1)


@kernel
def fit(
    tones: tl.tensor,
    sent: tl.tensor,
    channel: tl.tensor,
    noise_var: tl.tensor,
    gains_out: tl.tensor,
    levels_out: tl.tensor,
    rests_out: tl.tensor,
    users: tl.int32,
    antennas: tl.int32,
    symbols: tl.int32,
    pilots: tl.int32,
    USERS: tl.constexpr,
    ANTENNAS: tl.constexpr,
    SYMBOLS: tl.constexpr,
    PILOTS: tl.constexpr,
) -> None:
    """Each pass over the symbols works their residual out again, so nothing is stored."""
    user, antenna = (
        tl.arange(0, USERS)[:, None, None, None],
        tl.arange(0, ANTENNAS)[None, :, None, None],
    )
    some, pilot = (
        tl.arange(0, SYMBOLS)[None, None, :, None],
        tl.arange(0, PILOTS)[None, None, None, :],
    )
    number = tl.program_id(0).to(tl.int64)
    line, sender, live = number * antennas + antenna, number * users + user, antenna < antennas
    heard, sends = live & (pilot < pilots), (user < users) & (pilot < pilots)
    scale = tl.rsqrt(tl.load(noise_var + line * pilots + pilot, heard, 1.0))
    h = cx.load(channel, (sender * antennas + antenna) * pilots + pilot, heard & sends)
    h = cx.scaled(h, scale)
    tones += 2 * (line * symbols * pilots + pilot)
    sent += 2 * (sender * symbols * pilots + pilot)
    frame = tones, sent, h, scale, heard, sends, antennas, symbols, pilots

    zero = tl.zeros((1, 1, 1, 1), tl.float32)
    by_user, by_antenna = zero + 0 * user, zero + 0 * antenna
    typical, count, flat = zero, zero, by_antenna
    for at in range(0, symbols, SYMBOLS):
        typical += summed(tl.where(at + some < symbols, tl.log(read(frame, at + some)[3]), 0.0), 2)
    typical = tl.exp(typical / symbols)
    for at in range(0, symbols, SYMBOLS):
        x, first, errors, total = read(frame, at + some)
        weight = weight_of(typical, total, at + some < symbols)
        count += summed(weight, 2)
        flat += summed(errors * weight, 2)
    whole = summed(tl.where(live, flat / count, 0.0), 1)
    flat = tl.where(live, flat / count, 1.0)

    white, change = flat / 2, by_user
    gains = summed(summed(cx.power(h), 3), 1) / pilots + TINY
    most = tl.minimum(4 * whole / gains, 1.0)
    level = tl.minimum(whole / 2 / summed(gains, 0), most)
    parts, evidence = h, zero
    for done in range(_ROUNDS + 1):
        parts, spread, expected = inverse(h, white, level, user, users)
        score, information, found, grown, misfits = by_user, by_user, by_user, by_antenna, zero
        for at in range(0, symbols, SYMBOLS):
            x, first, errors, total = read(frame, at + some)
            weight = weight_of(typical, total, at + some < symbols)
            solved, misfit = solve(x, first, h, change, white, parts)
            seen = cx.total(cx.times_conj(solved, h), 1)
            score += over_cells(cx.times_conj(seen, x)[0] * weight)
            information += over_cells(cx.power(x) * expected * weight)
            found += over_cells(cx.power(seen) * weight)
            grown += over_cells(cx.power(solved) * weight)
            misfits += summed(misfit * weight, 2)
        gained = summed(tl.where(live, 1 + tl.log(flat / white), 0.0), 1)
        evidence = count * (pilots * gained - spread) - misfits
        if done < _ROUNDS:
            step = (score - change * _GAIN_PRIOR) / (information + _GAIN_PRIOR)
            change = tl.clamp(change + tl.minimum(1.0, 1.5 / users) * step, -0.5, 0.5)
            level = tl.minimum(level * found / (count * summed(expected, 3) + TINY), most)
            diagonal = pilots / white - summed(summed(cx.power(parts), 3), 0)
            white *= grown / (count * tl.maximum(diagonal, TINY))
            white = tl.minimum(tl.maximum(white, flat * _LEAST_WHITE), 2 * flat)

    sure = trust(evidence, _DISTORTED)
    tl.store(gains_out + sender, 1 + sure * change, user < users)
    tl.store(levels_out + sender, sure * level, user < users)
    for at in range(0, symbols, SYMBOLS):
        x, first, errors, total = read(frame, at + some)
        ratio = tl.maximum(solve(x, first, h, change, white, parts)[1] / (antennas * pilots), 1.0)
        loud = trust(antennas * pilots * (ratio - 1 - tl.log(ratio)), _BURST)
        share = tl.where(live, errors / flat, 0.0)
        burst = loud * (ratio - 1) * share * antennas / summed(share, 1)
        rest = (1 - sure + sure * white) * (1 + burst)
        tl.store(rests_out + line * symbols + at + some, rest, live & (at + some < symbols))
