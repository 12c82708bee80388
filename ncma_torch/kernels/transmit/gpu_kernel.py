"""The transmitter in Triton. Threads write neighbouring values of one user's frame."""

import triton.language as tl

from ncma_torch.kernels import gpu_complex as cx
from ncma_torch.kernels.gpu_language import kernel


@kernel
def map_bits(
    points: tl.tensor,
    bits: tl.tensor,
    firsts: tl.tensor,
    out: tl.tensor,
    users: tl.int64,
    streams: tl.int64,
    count: tl.int64,
    tiles: tl.int64,
    SYMBOLS: tl.constexpr,
) -> None:
    """``firsts`` holds each user's first stream and first point, and then how many there are."""
    program = tl.program_id(0).to(tl.int64)
    row, place = program // tiles, program % tiles * SYMBOLS + tl.arange(0, SYMBOLS)
    own = firsts + row % users * 2
    first, label = tl.load(own), tl.zeros((SYMBOLS,), tl.int32) + tl.load(own + 1)
    for bit in range(tl.load(own + 2) - first):
        sent = tl.load(bits + (row // users * streams + first + bit) * count + place, place < count)
        label += tl.where(sent != 0, 1 << bit, 0)
    cx.store(out, row * count + place, cx.load(points, label, place < count), place < count)


@kernel
def fill_grid(
    symbols: tl.tensor,
    tones: tl.tensor,
    sources: tl.tensor,
    grid: tl.tensor,
    users: tl.int64,
    count: tl.int32,
    data: tl.int32,
    pilots: tl.int32,
    fft_size: tl.int32,
    scale: tl.float32,
    CELLS: tl.constexpr,
) -> None:
    """``sources`` gives each bin's place among the data and then the pilots, or -1."""
    row = tl.program_id(0).to(tl.int64)
    for first in range(0, count * fft_size, CELLS):
        cell = first + tl.arange(0, CELLS)
        symbol, inside = cell // fft_size, cell < count * fft_size
        source = tl.load(sources + cell % fft_size, inside, -1)
        at = (row * count + symbol) * data + source
        value = cx.load(symbols, at, (source >= 0) & (source < data))
        at = (row % users * count + symbol) * pilots + source - data
        value = cx.plus(value, cx.load(tones, at, source >= data))
        cx.store(grid, row * count * fft_size + cell, cx.scaled(value, scale), inside)


@kernel
def join_frame(
    bodies: tl.tensor,
    training: tl.tensor,
    out: tl.tensor,
    users: tl.int64,
    count: tl.int32,
    head: tl.int32,
    fft_size: tl.int32,
    prefix: tl.int32,
    SAMPLES: tl.constexpr,
) -> None:
    """The ``head`` samples of the training, and then each symbol after its own end."""
    row, period = tl.program_id(0).to(tl.int64), prefix + fft_size
    length = head + count * period
    for first in range(0, length, SAMPLES):
        place = first + tl.arange(0, SAMPLES)
        symbol, within = (place - head) // period, (place - head) % period - prefix
        at = (row * count + symbol) * fft_size + tl.where(within < 0, within + fft_size, within)
        value = cx.load(bodies, at, (place >= head) & (place < length))
        value = cx.plus(value, cx.load(training, row % users * head + place, place < head))
        cx.store(out, row * length + place, value, place < length)
