"""What the known cells say about a phase, in Triton. A program takes one user of a frame."""

import triton
import triton.language as tl

from ncma_torch.kernels import gpu_complex as cx
from ncma_torch.kernels.gpu_language import kernel

_LATER, _PILOTS = tl.constexpr(32), tl.constexpr(8)  # Data symbols and pilots at once.


@kernel
def measure_phase(
    training: tl.tensor,
    tones: tl.tensor,
    sent: tl.tensor,
    sent_tones: tl.tensor,
    places: tl.tensor,
    channel: tl.tensor,
    noise: tl.tensor,
    measured: tl.tensor,
    parts: tl.tensor,
    known: tl.int32,
    used: tl.int32,
    users: tl.int32,
    antennas: tl.int32,
    symbols: tl.int32,
    pilots: tl.int32,
    SYMBOLS: tl.constexpr,
    USED: tl.constexpr,
) -> None:
    """``parts`` is what each pilot adds to the measurement of a data symbol."""
    sender, later = tl.program_id(0).to(tl.int64), symbols - known
    first_line, user = sender // users * antennas, sender % users
    channel, noise = channel + 2 * sender * antennas * used, noise + first_line * used
    measured += 2 * sender * symbols

    training += 2 * first_line * known * used
    k = tl.arange(0, USED)[None, :]
    for first in range(0, known, SYMBOLS):
        t = first + tl.arange(0, SYMBOLS)[:, None]
        cell, mask = t * used + k, (t < known) & (k < used)
        sums = _combined(training, cell, mask, known * used, channel, noise, k, antennas, used)
        sums = cx.times_conj(sums, cx.load(sent, user * known * used + cell, mask))
        cx.store(measured, t, cx.total(sums, 1), t < known)

    size = later * pilots
    tones += 2 * first_line * size
    for first in range(0, later, _LATER):
        symbol = first + tl.arange(0, _LATER)[:, None]
        total = tl.zeros((_LATER, 1), tl.float32), tl.zeros((_LATER, 1), tl.float32)
        for begin in range(0, pilots, _PILOTS):
            p = begin + tl.arange(0, _PILOTS)[None, :]
            tone, exists = symbol * pilots + p, (symbol < later) & (p < pilots)
            place = tl.load(places + p, p < pilots, 0)
            part = _combined(tones, tone, exists, size, channel, noise, place, antennas, used)
            part = cx.times_conj(part, cx.load(sent_tones, user * size + tone, exists))
            cx.store(parts, sender * size + tone, part, exists)
            total = cx.plus(total, cx.total(part, 1))
        cx.store(measured, known + symbol, total, symbol < later)


@triton.jit
def _combined(
    received: tl.tensor,
    cell: tl.tensor,
    mask: tl.tensor,
    size: tl.tensor,
    channel: tl.tensor,
    noise: tl.tensor,
    k: tl.tensor,
    antennas: tl.tensor,
    used: tl.tensor,
) -> cx.Pair:
    """``Σ conj(h) y / noise_var`` over the antennas, each of which has ``size`` cells."""
    sums = tl.zeros(cell.shape, tl.float32), tl.zeros(cell.shape, tl.float32)
    for antenna in range(antennas):
        precision = 1 / tl.load(noise + antenna * used + k, k < used, 1.0)
        matched = cx.scaled(cx.load(channel, antenna * used + k, k < used), precision)
        sums = cx.plus(sums, cx.times_conj(cx.load(received, cell, mask), matched))
        received += 2 * size
    return sums
