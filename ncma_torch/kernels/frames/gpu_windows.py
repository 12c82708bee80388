"""From raw samples to subcarrier values in Triton. A program takes one antenna of a frame."""

import triton
import triton.language as tl

from ncma_torch.kernels import gpu_complex as cx
from ncma_torch.kernels.frames import windows
from ncma_torch.kernels.gpu_language import kernel

_LARGEST = tl.constexpr(windows.LARGEST)


@kernel
def read_frames(
    samples: tl.tensor,
    offset: tl.tensor,
    row: tl.tensor,
    start: tl.tensor,
    common: tl.tensor,
    starts: tl.tensor,
    places: tl.tensor,
    ranks: tl.tensor,
    twiddles: tl.tensor,
    training: tl.tensor,
    y: tl.tensor,
    tones: tl.tensor,
    row_stride: tl.int64,
    antenna_stride: tl.int64,
    stride: tl.int64,
    length: tl.int64,
    antennas: tl.int32,
    symbols: tl.int32,
    known: tl.int32,
    used: tl.int32,
    data: tl.int32,
    WINDOWS: tl.constexpr,
    STAGES: tl.constexpr,
) -> None:
    """The first ``known`` symbols are training."""
    SIZE: tl.constexpr = 1 << STAGES
    line = tl.program_id(0).to(tl.int64)
    frame, antenna = line // antennas, line % antennas
    source, begin = tl.load(row + frame), tl.load(start + frame)
    samples += 2 * (source * row_stride + antenna * antenna_stride)
    dc = cx.load(offset, source * antennas + antenna, True)
    k, frequency = tl.arange(0, SIZE)[None, :], tl.load(common + frame)
    mean, turn = mean_and_turn(
        samples, dc, starts, begin, frequency, stride, length, symbols, WINDOWS, SIZE
    )

    place = tl.load(places + k)
    rank = tl.load(ranks + place, place >= 0, -1)
    for first in range(0, symbols, WINDOWS):
        t = first + tl.arange(0, WINDOWS)[:, None]
        values = read_windows(samples, dc, starts, begin, t, k, stride, length, symbols)
        values = fft(cx.times(cx.minus(values, mean), turn), twiddles, STAGES)
        cx.store(training, (line * known + t) * used + place, values, (t < known) & (place >= 0))
        symbol, later = line * (symbols - known) + t - known, (t >= known) & (t < symbols)
        cx.store(y, symbol * data + rank, values, later & (rank >= 0) & (rank < data))
        cx.store(tones, symbol * (used - data) + rank - data, values, later & (rank >= data))


@triton.jit
def mean_and_turn(
    samples: tl.tensor,
    dc: cx.Pair,
    starts: tl.tensor,
    begin: tl.tensor,
    frequency: tl.tensor,
    stride: tl.tensor,
    length: tl.tensor,
    symbols: tl.tensor,
    WINDOWS: tl.constexpr,
    SIZE: tl.constexpr,
) -> tuple[cx.Pair, cx.Pair]:
    """What a frame's windows lose before their FFT, and what they are then multiplied by."""
    k = tl.arange(0, SIZE)[None, :]
    sums = tl.zeros((WINDOWS, SIZE), tl.float32), tl.zeros((WINDOWS, SIZE), tl.float32)
    for first in range(0, symbols, WINDOWS):
        t = first + tl.arange(0, WINDOWS)[:, None]
        sums = cx.plus(
            sums, read_windows(samples, dc, starts, begin, t, k, stride, length, symbols)
        )
    mean = tl.sum(sums[0]) / (symbols * SIZE), tl.sum(sums[1]) / (symbols * SIZE)
    return mean, cx.scaled(cx.rotation(-frequency * (k - (SIZE - 1) / 2)), SIZE**-0.5)


@triton.jit
def read_windows(
    samples: tl.tensor,
    dc: cx.Pair,
    starts: tl.tensor,
    begin: tl.tensor,
    t: tl.tensor,
    k: tl.tensor,
    stride: tl.tensor,
    length: tl.tensor,
    symbols: tl.tensor,
) -> cx.Pair:
    """The samples ``k`` of the symbols ``t``, centred; zeros past the last symbol."""
    first = begin + tl.load(starts + t, t < symbols, 0)
    first = tl.minimum(tl.maximum(first, 0), length - k.shape[1])
    return centred(samples, (first + k) * stride, dc, t < symbols)


@triton.jit
def centred(samples: tl.tensor, places: tl.tensor, dc: cx.Pair, mask: tl.tensor) -> cx.Pair:
    """Loads as ``windows.centre`` gives them. What is masked is zero."""
    values = cx.minus(cx.load(samples, places, mask), dc)
    return _bounded(values[0], mask), _bounded(values[1], mask)


@triton.jit
def _bounded(rail: tl.tensor, mask: tl.tensor) -> tl.tensor:
    rail = tl.where(mask & (tl.abs(rail) < float("inf")), rail, 0.0)
    return tl.minimum(tl.maximum(rail, -_LARGEST), _LARGEST)


@triton.jit
def fft(values: cx.Pair, twiddles: tl.tensor, STAGES: tl.constexpr) -> cx.Pair:
    """Stockham's radix-2 form, which leaves the bins in order."""
    pairs = tl.arange(0, 1 << (STAGES - 1))[None, :]
    for stage in tl.static_range(STAGES):
        real, imag = _halves(values[0]), _halves(values[1])
        twiddle = cx.load(twiddles, (pairs >> stage) << stage, True)
        odd = cx.times((real[0] - real[1], imag[0] - imag[1]), twiddle)
        values = (
            _in_turns(real[0] + real[1], odd[0], 1 << stage),
            _in_turns(imag[0] + imag[1], odd[1], 1 << stage),
        )
    return values


@triton.jit
def _halves(rail: tl.tensor) -> cx.Pair:
    return tl.split(tl.permute(tl.reshape(rail, (rail.shape[0], 2, rail.shape[1] // 2)), (0, 2, 1)))


@triton.jit
def _in_turns(even: tl.tensor, odd: tl.tensor, RUN: tl.constexpr) -> tl.tensor:
    """Rows that take ``RUN`` values from each in turn."""
    runs = tl.reshape(tl.join(even, odd), (even.shape[0] * even.shape[1] // RUN, RUN, 2))
    return tl.reshape(tl.permute(runs, (0, 2, 1)), (even.shape[0], 2 * even.shape[1]))
