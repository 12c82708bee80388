"""The test for motion in Triton. The tables are those of a ``Visits``."""

import math

import triton
import triton.language as tl

from ncma_torch.kernels import gpu_complex as cx
from ncma_torch.kernels.gpu_complex import TINY
from ncma_torch.kernels.gpu_language import kernel, summed

_VISITS, _CARRIERS = tl.constexpr(8), tl.constexpr(64)
_INF, _LOG_2 = tl.constexpr(math.inf), tl.constexpr(math.log(2))


@triton.jit
def log_mean_exp(values: tl.tensor, there: tl.tensor, count: tl.tensor) -> tl.tensor:
    values = tl.where(there, values, -_INF)
    top = tl.max(values, 0)
    return top + tl.log(tl.sum(tl.exp(values - top), 0) / count)


@triton.jit
def snr(
    channel: tl.tensor,
    noise_var: tl.tensor,
    antennas: tl.tensor,
    used: tl.tensor,
    ANTENNAS: tl.constexpr,
) -> tl.tensor:
    """A user's power over each antenna's least noise."""
    antenna, some = tl.arange(0, ANTENNAS)[:, None], tl.arange(0, _CARRIERS)[None, :]
    energy = tl.zeros((ANTENNAS, _CARRIERS), tl.float32)
    least = energy + _INF
    for at in range(0, used, _CARRIERS):
        places, there = antenna * used + at + some, (antenna < antennas) & (at + some < used)
        energy += cx.power(cx.load(channel, places, there))
        least = tl.minimum(least, tl.load(noise_var + places, there, _INF))
    return tl.sum(tl.sum(energy, 1) / tl.min(least, 1), 0) / (used * antennas)


@kernel
def project(
    tones: tl.tensor,
    channel: tl.tensor,
    phase: tl.tensor,
    drift: tl.tensor,
    noise_var: tl.tensor,
    columns: tl.tensor,
    visited: tl.tensor,
    sent: tl.tensor,
    slopes: tl.tensor,
    basis: tl.tensor,
    sums: tl.tensor,
    users: tl.int32,
    antennas: tl.int32,
    symbols: tl.int32,
    all_symbols: tl.int32,
    pilots: tl.int32,
    used: tl.int32,
    visits: tl.int32,
    terms: tl.int32,
    TERMS: tl.constexpr,
    ANTENNAS: tl.constexpr,
    PILOTS: tl.constexpr,
) -> None:
    """One user's ``sums``: its residual's energy along each cosine and in all, and its SNR.

    Tiles are ``[terms, antennas, pilots, visits]``.
    """
    sender = tl.program_id(0).to(tl.int64)
    frame, user, term = sender // users, sender % users, tl.arange(0, TERMS)
    cosine = tl.minimum(term, terms - 1)[:, None, None, None]
    antenna = tl.arange(0, ANTENNAS)[None, :, None, None]
    tones += 2 * frame * antennas * symbols * pilots
    noise_var += frame * antennas * used
    channel += 2 * sender * antennas * used
    phase += 2 * ((sender + 1) * all_symbols - symbols)
    smooth, whole, speed = tl.zeros((TERMS,), tl.float32), 0.0, tl.load(drift + sender)
    for first in range(0, pilots, PILOTS):
        pilot = first + tl.arange(0, PILOTS)[None, None, :, None]
        heard = (antenna < antennas) & (pilot < pilots)
        pilot = tl.minimum(pilot, pilots - 1)  # Spare threads have a gain and a signal of zero.
        row, places = user * pilots + pilot, antenna * used + tl.load(columns + pilot)
        scale = tl.rsqrt(tl.load(noise_var + places, heard, 1.0))
        gain = cx.scaled(cx.load(channel, places, heard), scale)
        zero = tl.zeros((TERMS, ANTENNAS, PILOTS, 1), tl.float32)
        along = zero, zero
        for at in range(0, visits, _VISITS):
            visit = at + tl.arange(0, _VISITS)[None, None, None, :]
            there, visit = visit < visits, tl.minimum(visit, visits - 1)
            cell = row * visits + visit
            symbol, x = tl.load(visited + cell), cx.load(sent, cell, there)
            turn = cx.times(
                cx.load(phase, symbol, there), cx.rotation(speed * tl.load(slopes + cell))
            )
            y = cx.load(tones, (antenna * symbols + symbol) * pilots + pilot, heard)
            y = cx.times_conj(cx.scaled(y, scale), cx.times(turn, cx.unit(x)))
            shared = summed(cx.times_conj(y, gain)[1], 1) / (summed(cx.power(gain), 1) + TINY)
            residual = cx.minus(y, cx.times(gain, (tl.sqrt(cx.power(x)), shared)))
            cosines = tl.load(basis + (row * terms + cosine) * visits + visit)
            along = cx.plus(along, cx.total(cx.scaled(residual, cosines), 3))
            whole += tl.sum(cx.power(residual))
        smooth += tl.sum(tl.reshape(cx.power(along), (TERMS, ANTENNAS * PILOTS)), 1)
    sums += sender * (terms + 2)
    tl.store(sums + term, smooth, term < terms)
    tl.store(sums + terms, whole)
    tl.store(sums + terms + 1, snr(channel, noise_var, antennas, used, ANTENNAS))


@kernel
def weigh(
    sums: tl.tensor,
    counts: tl.tensor,
    gathered: tl.tensor,
    errors: tl.tensor,
    still: tl.tensor,
    powers: tl.tensor,
    evidence: tl.tensor,
    fits: tl.tensor,
    users: tl.int32,
    antennas: tl.int32,
    terms: tl.int32,
    spreads: tl.int32,
    TERMS: tl.constexpr,
    SPREADS: tl.constexpr,
) -> None:
    """From the sums of one frame's users to their fits, and to its evidence."""
    frame = tl.program_id(0).to(tl.int64)
    term, spread = tl.arange(0, TERMS), tl.arange(0, SPREADS)
    kept, tried = term < terms, spread < spreads
    moved = tl.load(powers + spread[:, None] * terms + term, tried[:, None] & kept, 0.0)
    together, apart = tl.zeros((SPREADS,), tl.float32), 0.0
    for user in range(users):
        sender = frame * users + user
        found, own = sums + sender * (terms + 2), counts + user * (terms + 1)
        smooth, signal = tl.load(found + term, kept, 0.0), tl.load(found + terms + 1)
        signal *= tl.load(gathered + user)
        rough = tl.load(found + terms) - tl.sum(smooth, 0) + 2
        quiet = tl.maximum(rough / ((antennas - 0.5) * tl.load(own + terms) + 2), 1.0)
        quiet += tl.load(errors + user * terms + term, kept, 0.0)
        quiet += signal * tl.load(still + term, kept, 0.0)
        ratio = 1 + signal / quiet * moved
        cost = (antennas - 0.5) * tl.load(own + term, kept, 0.0) * tl.log(ratio)
        fit = tl.sum(smooth / quiet * (1 - 1 / ratio) - cost, 1)
        tl.store(fits + sender * spreads + spread, fit, tried)
        alone = log_mean_exp(fit, tried, spreads)
        apart += tl.maximum(alone, 0.0) + tl.log(1 + tl.exp(-tl.abs(alone))) - _LOG_2
        together += fit
    tl.store(evidence + frame, tl.maximum(apart, log_mean_exp(together, tried, spreads)))
