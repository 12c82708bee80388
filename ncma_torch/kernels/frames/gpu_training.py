"""First measurements from the training fields, as parts of Triton kernels.

``training`` points at a frame's ``[antennas, known symbols, used]``, or at one antenna's part of
that. The tiles are those of ``gpu.grid_tile``, and the tables those of ``Cells``.
"""

import triton
import triton.language as tl

from ncma_torch.kernels import gpu_complex as cx


@triton.jit
def repeat_frequency(
    training: tl.tensor,
    owner: tl.tensor,
    repeats: tl.tensor,
    common: tl.tensor,
    user: tl.tensor,
    antennas: tl.tensor,
    known: tl.tensor,
    used: tl.tensor,
    pairs: tl.tensor,
    fft_size: tl.tensor,
    SYMBOLS: tl.constexpr,
    USED: tl.constexpr,
) -> tl.tensor:
    """A user's offset in cycles per sample, from the ``pairs`` of repeats of a frame; one or more.

    ``common`` is the frame's value, not a pointer.
    """
    k = tl.arange(0, USED)[None, :]
    turns = tl.zeros((SYMBOLS, USED), tl.float32), tl.zeros((SYMBOLS, USED), tl.float32)
    for _ in range(antennas):
        squares = tl.zeros((SYMBOLS, USED), tl.float32)
        own = tl.zeros((SYMBOLS, USED), tl.float32), tl.zeros((SYMBOLS, USED), tl.float32)
        for first in range(0, pairs, SYMBOLS):
            places, mask = repeated_cells(repeats, first, pairs, used, SYMBOLS, USED)
            earlier = cx.load(training, places, mask)
            mask &= tl.load(owner + places, mask, -1) == user
            squares += cx.power(earlier)
            own = cx.plus(own, cx.times_conj(cx.load(training, places + used, mask), earlier))
        level = tl.sum(squares, 0, keep_dims=True) / pairs
        weight = 1 / (tl.maximum(level, tl.sum(level) / used) + cx.TINY)
        turns = cx.plus(turns, cx.scaled(own, tl.where(k < used, weight, 0.0)))
        training += 2 * known * used
    cycles = cx.cycles_of((tl.sum(turns[0]), tl.sum(turns[1])))
    return (cycles + tl.floor(common * fft_size - cycles + 0.5)) / fft_size


@triton.jit
def repeated_cells(
    repeats: tl.tensor,
    first: tl.tensor,
    pairs: tl.tensor,
    used: tl.tensor,
    SYMBOLS: tl.constexpr,
    USED: tl.constexpr,
) -> tuple[tl.tensor, tl.tensor]:
    """The places of a tile of cells that the next symbol repeats, and which of them exist."""
    pair, k = first + tl.arange(0, SYMBOLS)[:, None], tl.arange(0, USED)[None, :]
    return tl.load(repeats + pair, pair < pairs, 0) * used + k, (pair < pairs) & (k < used)


@triton.jit
def channel_sums(
    training: tl.tensor,
    sent: tl.tensor,
    times: tl.tensor,
    frequency: tl.tensor,
    known: tl.tensor,
    used: tl.tensor,
    SYMBOLS: tl.constexpr,
    USED: tl.constexpr,
) -> cx.Pair:
    """``[1, USED]``: one antenna's symbols added up, without what a user ``sent`` and its offset.

    ``sent`` points at that user's part of ``Cells.training``.
    """
    k = tl.arange(0, USED)[None, :]
    sums = tl.zeros((SYMBOLS, USED), tl.float32), tl.zeros((SYMBOLS, USED), tl.float32)
    for first in range(0, known, SYMBOLS):
        t = first + tl.arange(0, SYMBOLS)[:, None]
        places, mask = t * used + k, (t < known) & (k < used)
        phase = cx.rotation(frequency * tl.load(times + t, t < known, 0.0))
        turned = cx.times(cx.load(sent, places, mask), phase)
        sums = cx.plus(sums, cx.times_conj(cx.load(training, places, mask), turned))
    return cx.total(sums, 0)
