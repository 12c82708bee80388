"""Weighted sums of the residual over a whole frame, in Triton."""

import triton.language as tl

from ncma_torch.kernels import gpu_complex as cx
from ncma_torch.kernels.gpu_language import kernel, summed


@kernel
def scores(
    residual: tl.tensor,
    weights: tl.tensor,
    turned: tl.tensor,
    channel: tl.tensor,
    noise: tl.tensor,
    phase: tl.tensor,
    measured: tl.tensor,
    score: tl.tensor,
    information: tl.tensor,
    known: tl.int32,
    used: tl.int32,
    users: tl.int32,
    antennas: tl.int32,
    symbols: tl.int32,
    SYMBOLS: tl.constexpr,
    USED: tl.constexpr,
) -> None:
    """A program takes one user of a slot: each of its symbols, and then each of its antennas."""
    sender, k = tl.program_id(0).to(tl.int64), tl.arange(0, USED)[None, :]
    slot, cells, zeros = sender // users, symbols * used, tl.zeros((SYMBOLS, USED), tl.float32)
    weights, turned = weights + slot * cells, turned + 2 * sender * cells

    for first in range(0, symbols, SYMBOLS):
        t = first + tl.arange(0, SYMBOLS)[:, None]
        cell, mask = t * used + k, (t < symbols) & (k < used)
        combined, gain = (zeros, zeros), zeros
        for antenna in range(antennas):
            line, link = slot * antennas + antenna, sender * antennas + antenna
            precision = 1 / tl.load(noise + line * used + k, k < used, 1.0)
            h = cx.load(channel, link * used + k, k < used)
            left = cx.load(residual + 2 * line * cells, cell, mask)
            combined = cx.plus(combined, cx.times_conj(left, cx.scaled(h, precision)))
            gain += cx.power(h) * precision
        sent, weight = cx.load(turned, cell, mask), tl.load(weights + cell, mask, 0.0)
        each = cx.scaled((cx.power(sent) * gain, cx.times_conj(combined, sent)[1]), weight)
        found = cx.times(cx.load(phase, sender * symbols + t, t < symbols), cx.total(each, 1))
        cx.store(measured, sender * symbols + t, found, t < symbols)

    for antenna in range(antennas):
        line, link = slot * antennas + antenna, sender * antennas + antenna
        cross, energy = (zeros, zeros), zeros
        for first in range(0, symbols, SYMBOLS):
            t = first + tl.arange(0, SYMBOLS)[:, None]
            cell, mask = t * used + k, (t < symbols) & (k < used)
            sent, weight = cx.load(turned, cell, mask), tl.load(weights + cell, mask, 0.0)
            left = cx.load(residual + 2 * line * cells, cell, mask)
            cross = cx.plus(cross, cx.scaled(cx.times_conj(left, sent), weight))
            energy += cx.power(sent) * weight
        precision = 1 / tl.load(noise + line * used + k, k < used, 1.0)
        cx.store(score, link * used + k, cx.scaled(cx.total(cross, 0), precision), k < used)
        tl.store(information + link * used + k, summed(energy, 0) * precision + cx.TINY, k < used)


@kernel
def squared_errors(
    residual: tl.tensor,
    weights: tl.tensor,
    training: tl.tensor,
    errors: tl.tensor,
    level: tl.tensor,
    known: tl.int32,
    used: tl.int32,
    antennas: tl.int32,
    symbols: tl.int32,
    SYMBOLS: tl.constexpr,
    USED: tl.constexpr,
) -> None:
    """A program takes a slot. ``level`` is the mean power of its training."""
    slot, k = tl.program_id(0).to(tl.int64), tl.arange(0, USED)[None, :]
    powers = tl.zeros((SYMBOLS, USED), tl.float32)
    for antenna in range(antennas):
        line = slot * antennas + antenna
        squares, total = (
            tl.zeros((SYMBOLS, USED), tl.float32),
            tl.zeros((SYMBOLS, USED), tl.float32),
        )
        for first in range(0, symbols, SYMBOLS):
            t = first + tl.arange(0, SYMBOLS)[:, None]
            cell, mask = t * used + k, (t < symbols) & (k < used)
            weight = tl.load(weights + slot * symbols * used + cell, mask, 0.0)
            squares += weight * cx.power(cx.load(residual, line * symbols * used + cell, mask))
            total += weight
            powers += cx.power(cx.load(training, line * known * used + cell, mask & (t < known)))
        mean = summed(squares, 0) / tl.where(k < used, summed(total, 0), 1.0)
        tl.store(errors + line * used + k, mean, k < used)
    tl.store(level + slot, tl.sum(powers) / (antennas * known * used))
