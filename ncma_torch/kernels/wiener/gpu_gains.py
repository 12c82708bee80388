"""From the posterior back to the cells: each user's gains, and the variance of their sum."""

import triton
import triton.language as tl

from ncma_torch.kernels import gpu_complex as cx
from ncma_torch.kernels.gpu_language import kernel, summed
from ncma_torch.kernels.wiener.gpu_tiles import (
    PAIRS,
    PATHS,
    across,
    dot,
    down,
    mixed,
    ones,
    posterior_of,
    read,
    read_pairs,
)


@kernel
def gains(
    posteriors: tl.tensor,
    by_carriers: tl.tensor,
    kepts: tl.tensor,
    floor: tl.tensor,
    present: tl.tensor,
    bases: tl.tensor,
    rests: tl.tensor,
    channel: tl.tensor,
    variation: tl.tensor,
    frequencies: tl.tensor,
    dopplers: tl.tensor,
    edges: tl.tensor,
    spreads: tl.tensor,
    shapes: tl.tensor,
    users: tl.int32,
    antennas: tl.int32,
    used: tl.int32,
    bands: tl.int32,
    symbols: tl.int32,
    training: tl.int32,
    most: tl.int32,
    TERMS: tl.constexpr,
) -> None:
    """A program takes one sender in one band: an antenna's gains, or what the antennas share.

    The channel is the gains' mean over the training.
    """
    program = tl.program_id(0).to(tl.int64)
    part, antenna = program // (antennas + 1), program % (antennas + 1)
    sender, band = part // bands, part % bands
    begin, end = tl.load(edges + band), tl.load(edges + band + 1)
    state, means, by_paths, _ = posterior_of(posteriors, sender, bands, antennas, most)
    place, terms = tl.load(state).to(tl.int64), tl.load(state + 1).to(tl.int64)
    heard = tl.load(present + sender).to(tl.float32)
    basis, kept = bases + sender * used * PATHS * 2, kepts + sender * symbols
    shapes += place * symbols * most

    if antenna == antennas:
        tl.store(frequencies + sender, tl.load(state + 3), band == 0)
        tl.store(dopplers + sender, tl.load(spreads + place) * heard, band == 0)
        by_path = tl.load(by_paths + band * PAIRS + across(128), across(128) < PAIRS, 0.0)
        for first in range(begin, end, 16):
            k = first + down(16)
            variance = summed(read_pairs(basis + first * PATHS * 2, end - first) * by_path, 1)
            tl.store(by_carriers + sender * used + k, tl.maximum(variance, 0.0), k < end)
    else:
        early, kept_early = tl.zeros((1, TERMS), tl.float32), 0.0
        for symbol in range(training):
            early += (
                tl.load(shapes + symbol * most + tl.minimum(across(TERMS), terms - 1)) / training
            )
            kept_early += tl.load(kept + symbol) / training
        row = sender * antennas + antenna
        scale = tl.sqrt(tl.load(floor + sender // users * antennas + antenna)) * heard
        m, p = down(TERMS), across(16)
        at = ((band * antennas + antenna) * most + tl.minimum(m, terms - 1)) * PATHS
        mean = cx.load(means, at + tl.minimum(p, PATHS - 1), True)
        mean = cx.scaled(mean, scale * ones(m < terms) * ones(p < PATHS))
        for first in range(begin, end, 32):
            k = first + across(32)
            # Lanes beyond the ends repeat the last ones, which the mean's zeros cancel.
            f = cx.load(
                basis, tl.minimum(k, end - 1) * PATHS + tl.minimum(down(16), PATHS - 1), True
            )
            by_term = (
                dot(mean[0], f[0]) - dot(mean[1], f[1]),
                dot(mean[0], f[1]) + dot(mean[1], f[0]),
            )
            rest = cx.scaled(cx.load(rests + row * used * 2, tl.minimum(k, end - 1), True), scale)
            still = cx.plus(
                cx.total(cx.scaled(by_term, tl.trans(early)), 0), cx.scaled(rest, kept_early)
            )
            cx.store(channel + row * used * 2, k, still, k < end)
            for start in range(0, symbols, 16):
                t = start + down(16)
                b = _repeating(shapes + start * most, symbols - start, terms, most, 16, TERMS)
                fading = tl.load(kept + t, t < symbols, 0.0) - kept_early
                change = cx.plus(mixed(b - early, by_term), cx.scaled(rest, fading))
                cx.store(
                    variation + row * symbols * used * 2,
                    t * used + k,
                    change,
                    (t < symbols) & (k < end),
                )


@triton.jit
def _repeating(
    shapes: tl.tensor,
    rows: tl.tensor,
    terms: tl.tensor,
    most: tl.tensor,
    ROWS: tl.constexpr,
    TERMS: tl.constexpr,
) -> tl.tensor:
    """Shapes without masks: beyond so many rows and terms, the last repeat."""
    return tl.load(
        shapes + tl.minimum(down(ROWS), rows - 1) * most + tl.minimum(across(TERMS), terms - 1)
    )


@kernel
def errors(
    posteriors: tl.tensor,
    by_carriers: tl.tensor,
    kepts: tl.tensor,
    floor: tl.tensor,
    present: tl.tensor,
    missed: tl.tensor,
    error: tl.tensor,
    shapes: tl.tensor,
    users: tl.int32,
    antennas: tl.int32,
    used: tl.int32,
    bands: tl.int32,
    symbols: tl.int32,
    training: tl.int32,
    most: tl.int32,
    TERMS: tl.constexpr,
) -> None:
    """A program takes 16 data symbols and 64 subcarriers of one slot."""
    program, data = tl.program_id(0).to(tl.int64), symbols - training
    rows, columns = tl.cdiv(data, 16), tl.cdiv(used, 64)
    slot, start = program // (rows * columns), program // columns % rows * 16
    t, k = start + down(16), program % columns * 64 + across(64)
    total = tl.zeros((16, 64), tl.float32)
    for user in range(users):
        sender = slot * users + user
        state, _, by_paths, by_terms = posterior_of(posteriors, sender, bands, antennas, most)
        place, terms = tl.load(state).to(tl.int64), tl.load(state + 1).to(tl.int64)
        at = (place * symbols + training + start) * most
        b = _repeating(shapes + at, data - start, terms, most, 16, TERMS)
        by_term, level = tl.zeros((TERMS, TERMS), tl.float32), tl.full((), cx.TINY, tl.float32)
        m, n = tl.minimum(down(TERMS), terms - 1), tl.minimum(across(TERMS), terms - 1)
        for band in range(bands):
            by_term += tl.load(by_terms + band * most * most + m * most + n)
            level += tl.sum(read(by_paths + band * PAIRS, PATHS, 1, PATHS + 1, 16, 1))
        by_term *= ones(down(TERMS) < terms) * ones(across(TERMS) < terms)
        by_symbol = tl.maximum(summed(dot(b, by_term) * b, 1), 0.0) / level
        kept = tl.load(kepts + sender * symbols + training + t, t < data, 0.0)
        variance = by_symbol * tl.load(by_carriers + sender * used + k, k < used, 0.0)
        variance += tl.load(missed + sender) * (1 - kept * kept)
        total += variance * tl.load(present + sender).to(tl.float32)
    for antenna in range(antennas):
        row = slot * antennas + antenna
        tl.store(
            error + (row * data + t) * used + k,
            total * tl.load(floor + row),
            (t < data) & (k < used),
        )
