"""Sums over the training in Triton: first offsets, and least-squares channels for smoothing."""

import triton.language as tl

from ncma_torch.kernels import gpu_complex as cx
from ncma_torch.kernels.estimate.smoothing.gpu_parts import MOST_WEIGHT
from ncma_torch.kernels.frames.gpu_training import channel_sums, repeat_frequency
from ncma_torch.kernels.gpu_language import kernel


@kernel
def first_frequency(
    training: tl.tensor,
    owner: tl.tensor,
    repeats: tl.tensor,
    common: tl.tensor,
    frequency: tl.tensor,
    known: tl.int32,
    used: tl.int32,
    users: tl.int32,
    antennas: tl.int32,
    pairs: tl.int32,
    fft_size: tl.int32,
    SYMBOLS: tl.constexpr,
    USED: tl.constexpr,
) -> None:
    """A program takes one user of a frame."""
    sender = tl.program_id(0).to(tl.int64)
    frame, user = sender // users, sender % users
    training, rough = training + 2 * frame * antennas * known * used, tl.load(common + frame)
    found = repeat_frequency(
        training, owner, repeats, rough, user, antennas, known, used, pairs, fft_size, SYMBOLS, USED
    )
    tl.store(frequency + sender, found)


@kernel
def first_sums(
    training: tl.tensor,
    sent: tl.tensor,
    energy: tl.tensor,
    times: tl.tensor,
    present: tl.tensor,
    frequency: tl.tensor,
    noise: tl.tensor,
    raw: tl.tensor,
    score: tl.tensor,
    information: tl.tensor,
    known: tl.int32,
    used: tl.int32,
    users: tl.int32,
    antennas: tl.int32,
    SYMBOLS: tl.constexpr,
    USED: tl.constexpr,
) -> None:
    """A program takes one user at one antenna. Values that are not trusted are turned down."""
    link, k = tl.program_id(0).to(tl.int64), tl.arange(0, USED)[None, :]
    sender, mask = link // antennas, k < used
    user, line = sender % users, sender // users * antennas + link % antennas
    training, sent = training + 2 * line * known * used, sent + 2 * user * known * used
    offset = tl.load(frequency + sender)
    spent = tl.load(energy + user * used + k, mask, 1.0)
    sums = cx.scaled(
        channel_sums(training, sent, times, offset, known, used, SYMBOLS, USED), 1 / spent
    )

    precision = tl.where(mask, spent / tl.load(noise + line * used + k, mask, 1.0), 0.0)
    weight = tl.minimum(precision / (tl.sum(precision) / used), MOST_WEIGHT)
    snr = precision * (tl.sum(weight * cx.power(sums)) / used) + cx.TINY
    worth = tl.where(mask, snr / (1 + snr), 0.0)
    kept = tl.minimum(worth / (tl.sum(worth) / used), 1.0)
    kept = tl.where(tl.load(present + sender), kept, 0.0)
    zeros = tl.zeros((1, USED), tl.float32)
    cx.store(raw, link * used + k, cx.scaled(sums, kept), mask)
    cx.store(score, link * used + k, (zeros, zeros), mask)
    tl.store(information + link * used + k, precision, mask)


@kernel
def second_sums(
    training: tl.tensor,
    sent: tl.tensor,
    energy: tl.tensor,
    times: tl.tensor,
    subcarriers: tl.tensor,
    phase: tl.tensor,
    drift: tl.tensor,
    channel: tl.tensor,
    information: tl.tensor,
    score: tl.tensor,
    known: tl.int32,
    used: tl.int32,
    users: tl.int32,
    antennas: tl.int32,
    symbols: tl.int32,
    drift_scale: tl.float32,
    SYMBOLS: tl.constexpr,
    USED: tl.constexpr,
) -> None:
    """The same with the tracked phase, as a ``score``: information times the change in channel."""
    link, k = tl.program_id(0).to(tl.int64), tl.arange(0, USED)[None, :]
    sender = link // antennas
    user, line = sender % users, sender // users * antennas + link % antennas
    training, sent = training + 2 * line * known * used, sent + 2 * user * known * used
    slope = tl.load(drift + sender) * drift_scale * tl.load(subcarriers + k, k < used, 0.0)
    sums = tl.zeros((SYMBOLS, USED), tl.float32), tl.zeros((SYMBOLS, USED), tl.float32)
    for first in range(0, known, SYMBOLS):
        t = first + tl.arange(0, SYMBOLS)[:, None]
        places, mask = t * used + k, (t < known) & (k < used)
        turn = cx.rotation(slope * tl.load(times + t, t < known, 0.0))
        turn = cx.times(turn, cx.load(phase, sender * symbols + t, t < known))
        turned = cx.times(cx.load(sent, places, mask), turn)
        sums = cx.plus(sums, cx.times_conj(cx.load(training, places, mask), turned))
    raw = cx.scaled(cx.total(sums, 0), 1 / tl.load(energy + user * used + k, k < used, 1.0))
    change = cx.minus(raw, cx.load(channel, link * used + k, k < used))
    trust = tl.load(information + link * used + k, k < used, 0.0)
    cx.store(score, link * used + k, cx.scaled(change, trust), k < used)
