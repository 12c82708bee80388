"""The squared errors in the training, in Triton. A program takes one antenna of a frame."""

import triton.language as tl

from ncma_torch.kernels import gpu_complex as cx
from ncma_torch.kernels.frames.gpu_training import repeated_cells
from ncma_torch.kernels.gpu_language import kernel, summed


@kernel
def of_repeats(
    training: tl.tensor,
    owner: tl.tensor,
    repeats: tl.tensor,
    frequency: tl.tensor,
    errors: tl.tensor,
    level: tl.tensor,
    known: tl.int32,
    used: tl.int32,
    users: tl.int32,
    antennas: tl.int32,
    pairs: tl.int32,
    fft_size: tl.int32,
    SYMBOLS: tl.constexpr,
    USED: tl.constexpr,
) -> None:
    """From the differences between repeats. ``level`` is the mean power of the training."""
    line, k = tl.program_id(0).to(tl.int64), tl.arange(0, USED)[None, :]
    training += 2 * line * known * used
    frequency += line // antennas * users
    squares = tl.zeros((SYMBOLS, USED), tl.float32)
    for first in range(0, pairs, SYMBOLS):
        places, mask = repeated_cells(repeats, first, pairs, used, SYMBOLS, USED)
        user = tl.load(owner + places, mask, -1)
        turn = cx.rotation(tl.load(frequency + user, user >= 0, 0.0) * fft_size)
        expected = cx.times(cx.load(training, places, mask), turn)
        squares += cx.power(cx.minus(cx.load(training, places + used, mask), expected))
    tl.store(errors + line * used + k, summed(squares, 0) / (2 * pairs), k < used)

    powers = tl.zeros((SYMBOLS * USED,), tl.float32)
    for first in range(0, known * used, SYMBOLS * USED):
        cell = first + tl.arange(0, SYMBOLS * USED)
        powers += cx.power(cx.load(training, cell, cell < known * used))
    tl.store(level + line, tl.sum(powers) / (known * used))


@kernel
def of_fit(
    training: tl.tensor,
    sent: tl.tensor,
    owner: tl.tensor,
    times: tl.tensor,
    subcarriers: tl.tensor,
    phase: tl.tensor,
    drift: tl.tensor,
    channel: tl.tensor,
    errors: tl.tensor,
    known: tl.int32,
    used: tl.int32,
    users: tl.int32,
    antennas: tl.int32,
    symbols: tl.int32,
    drift_scale: tl.float32,
    SYMBOLS: tl.constexpr,
    USED: tl.constexpr,
) -> None:
    """From what the estimates leave of each cell, in which at most one user sends."""
    line, k = tl.program_id(0).to(tl.int64), tl.arange(0, USED)[None, :]
    frame, antenna = line // antennas, line % antennas
    training += 2 * line * known * used
    number = tl.load(subcarriers + k, k < used, 0.0) * drift_scale
    squares = tl.zeros((SYMBOLS, USED), tl.float32)
    for first in range(0, known, SYMBOLS):
        t = first + tl.arange(0, SYMBOLS)[:, None]
        places, mask = t * used + k, (t < known) & (k < used)
        user = tl.load(owner + places, mask, -1)
        sender, sends = frame * users + user, (user >= 0) & (user < users)
        slope = tl.load(drift + sender, sends, 0.0) * tl.load(times + t, t < known, 0.0)
        turn = cx.times(cx.load(phase, sender * symbols + t, sends), cx.rotation(slope * number))
        gain = cx.times(cx.load(channel, (sender * antennas + antenna) * used + k, sends), turn)
        faded = cx.times(cx.load(sent, places, mask), gain)
        squares += cx.power(cx.minus(cx.load(training, places, mask), faded))
    tl.store(errors + line * used + k, summed(squares, 0) / known, k < used)
