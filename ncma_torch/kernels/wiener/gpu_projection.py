"""From the cells to each symbol's sums along the eigenvectors, which is all the rounds read."""

import triton
import triton.language as tl

from ncma_torch.kernels import gpu_complex as cx
from ncma_torch.kernels.gpu_language import kernel
from ncma_torch.kernels.wiener.gpu_tiles import (
    PAIRS,
    PATHS,
    across,
    dot,
    down,
    read_pairs,
    read_paths,
    sums_of,
    write_paths,
)


@kernel
def project(
    cells: tl.tensor,
    tones: tl.tensor,
    sent: tl.tensor,
    columns: tl.tensor,
    sent_stride: tl.int64,
    phases: tl.tensor,
    drifts: tl.tensor,
    floor: tl.tensor,
    colour: tl.tensor,
    bases: tl.tensor,
    rests: tl.tensor,
    missed: tl.tensor,
    kepts: tl.tensor,
    sums: tl.tensor,
    edges: tl.tensor,
    times: tl.tensor,
    subcarriers: tl.tensor,
    users: tl.int32,
    antennas: tl.int32,
    used: tl.int32,
    bands: tl.int32,
    symbols: tl.int32,
    training: tl.int32,
    pilots: tl.int32,
    drift_scale: tl.float32,
    PILOTS: tl.constexpr,
) -> None:
    """A program takes 16 symbols of one sender in one band: one score, or the Gram matrices.

    ``cells`` and ``sent`` are ``matched`` and ``energy``, or with ``PILOTS`` the training and the
    known cells. ``drift_scale`` is 1 over the FFT's size, or 0 where drift is not tracked.
    """
    program, pieces = tl.program_id(0).to(tl.int64), tl.cdiv(symbols, 16)
    piece, antenna = program // (antennas + 1), program % (antennas + 1)
    part, start = piece // pieces, piece % pieces * 16
    sender, band = part // bands, part % bands
    slot, t = sender // users, start + down(16)
    begin, end = tl.load(edges + band), tl.load(edges + band + 1)
    sent += slot * sent_stride + sender % users * symbols * used * (2 if PILOTS else 1)
    basis = bases + sender * used * PATHS * 2
    scores, grams = sums_of(sums, sender, bands, antennas, symbols)
    colour += slot * used
    kept = tl.load(kepts + sender * symbols + t, t < symbols, 0.0)
    stale = tl.load(missed + sender) * (1 - kept * kept)

    if antenna == antennas:
        gram = tl.zeros((16, 128), tl.float32)
        for first in range(begin, end, 16):
            k = first + across(16)
            energy, _ = _sent(sent, t * used + k, (t < symbols) & (k < end), PILOTS)
            energy *= tl.load(colour + k, k < end, 0.0)
            gram += dot(
                energy / (1 + energy * stale), read_pairs(basis + first * PATHS * 2, end - first)
            )
        pair = across(128)
        tl.store(
            grams + band * symbols * PAIRS + (t * PAIRS + pair),
            gram,
            (t < symbols) & (pair < PAIRS),
        )
    else:
        faded = cx.scaled(cx.load(phases + sender * symbols * 2, t, t < symbols), kept)
        slope = tl.load(drifts + sender) * tl.load(times + t, t < symbols, 0.0) * drift_scale
        scale = tl.rsqrt(tl.load(floor + slot * antennas + antenna))
        row = (slot if PILOTS else sender) * antennas + antenna
        score = tl.zeros((16, 16), tl.float32), tl.zeros((16, 16), tl.float32)
        for first in range(begin, end, 16):
            k = first + across(16)
            inside = (t < symbols) & (k < end)
            energy, known = _sent(sent, t * used + k, inside, PILOTS)
            if PILOTS:
                column = tl.load(columns + k, k < end, 0)
                above = cx.load(
                    cells + row * training * used * 2, t * used + k, inside & (t < training)
                )
                below = cx.load(
                    tones + row * (symbols - training) * pilots * 2,
                    (t - training) * pilots + column,
                    inside & (t >= training) & (column < pilots),
                )
                matched = cx.times_conj(cx.plus(above, below), known)
            else:
                matched = cx.load(cells + row * symbols * used * 2, t * used + k, inside)
            turn = cx.rotation(slope * tl.load(subcarriers + k, k < end, 0.0))
            rest = cx.load(rests + (sender * antennas + antenna) * used * 2, k, k < end)
            left = cx.minus(
                cx.scaled(cx.times_conj(matched, turn), scale),
                cx.scaled(cx.times(rest, faded), energy),
            )
            weight = tl.load(colour + k, k < end, 0.0)
            real, imag = cx.scaled(left, weight / (1 + energy * weight * stale))
            f = read_paths(basis + first * PATHS * 2, end - first, 16)
            score = cx.plus(
                score, (dot(real, f[0]) + dot(imag, f[1]), dot(imag, f[0]) - dot(real, f[1]))
            )
        at = ((band * antennas + antenna) * symbols + start) * PATHS * 2
        write_paths(scores + at, symbols - start, score)


@triton.jit
def _sent(sent: tl.tensor, at: tl.tensor, inside: tl.tensor, PILOTS: tl.constexpr) -> tl.tuple:
    """The energy of some cells, and with ``PILOTS`` their values."""
    if PILOTS:
        known = cx.load(sent, at, inside)
        energy = cx.power(known)
    else:
        energy = tl.load(sent + at, inside, 0.0)
        known = energy, energy
    return energy, known
