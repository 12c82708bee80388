"""The look for tones and clicks in Triton. Flags are only set; ``sharing`` lines have one."""

import triton
import triton.language as tl

from ncma_torch.kernels import gpu_complex as cx
from ncma_torch.kernels.clean import clicks, looking, tones
from ncma_torch.kernels.frames.gpu_windows import centred
from ncma_torch.kernels.gpu_language import kernel, summed

_RAIL, _SIDE = tl.constexpr(clicks.RAIL), tl.constexpr(clicks.SIDE)
_ALONE, _AROUND = tl.constexpr(tones.ALONE), tl.constexpr(tones.AROUND)
_WINDOWS = tl.constexpr(triton.next_power_of_2(looking.DC_PROBES))
_FEW = tl.constexpr(triton.next_power_of_2(looking.PROBES))
_BESIDE = tl.constexpr(triton.next_power_of_2(2 * tones.AROUND))


@kernel
def probe(
    samples: tl.tensor,
    offset: tl.tensor,
    starts: tl.tensor,
    stretches: tl.tensor,
    energies: tl.tensor,
    clicked: tl.tensor,
    means: tl.tensor,
    count: tl.int64,
    probes: tl.int64,
    step: tl.int64,
    width: tl.int32,
    windows: tl.int32,
    few: tl.int32,
    size: tl.int32,
    blocks: tl.int32,
    block: tl.int32,
    sharing: tl.int32,
    whole: tl.int32,
    BLOCKS: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """Looks for clicks in one probe or a ``whole`` line, and copies its stretches for the FFT.

    Each program works out its line's DC, from so many ``windows``. That spares a pass over all.
    """
    program = tl.program_id(0).to(tl.int64)
    line, own = program // probes, program % probes
    samples += 2 * line * count
    dc = _dc_offset(samples, step, width, windows)
    cx.store(offset, line, dc, own == 0)
    for stretch in range(own, few, probes):
        begin, energy = tl.load(starts + stretch), 0.0
        for first in range(0, size, BLOCKS * BLOCK):
            t = first + tl.arange(0, BLOCKS * BLOCK)
            values = centred(samples + 2 * begin, t, dc, t < size)
            cx.store(stretches + 2 * (line * few + stretch) * size, t, values, t < size)
            energy += tl.sum(cx.power(values))
        tl.store(energies + line * few + stretch, energy)

    samples += 2 * tl.where(whole != 0, 0, tl.load(starts + own))
    means += 2 * program * blocks
    peaks, within, total = means + blocks, tl.arange(0, BLOCK)[None, :], 0.0
    for first in range(0, blocks, BLOCKS):
        at = first + tl.arange(0, BLOCKS)[:, None]
        mask = (at < blocks) & (within < block)
        values = cx.minus(cx.load(samples, at * block + within, mask), dc)
        real, imag = tl.where(mask, tl.abs(values[0]), 0.0), tl.where(mask, tl.abs(values[1]), 0.0)
        mean, peak = summed(real + imag, 1), tl.max(tl.maximum(real, imag), 1, keep_dims=True)
        tl.store(peaks + at, tl.where(mean == mean, peak, 0.0), at < blocks)
        mean = tl.where(mean < float("inf"), mean / (2 * block), 0.0)
        tl.store(means + at, mean, at < blocks)
        total += tl.sum(mean)
    tl.debug_barrier()
    beyond = tl.where(whole != 0, total / blocks, float("inf"))
    for first in range(0, blocks, 128):
        near = first + tl.arange(0, 128)
        level = tl.zeros((128,), tl.float32)
        for apart in tl.static_range(2, _SIDE + 1):
            before = tl.load(means + near - apart, (near >= apart) & (near < blocks), beyond)
            after = tl.load(means + near + apart, near + apart < blocks, beyond)
            level = tl.maximum(level, tl.maximum(before, after))
        loud = tl.load(peaks + near, near < blocks, 0.0) > level * _RAIL
        tl.store(clicked + line // sharing, True, tl.max(loud.to(tl.int32)) > 0)


@triton.jit
def _dc_offset(
    samples: tl.tensor, step: tl.tensor, width: tl.tensor, windows: tl.tensor
) -> cx.Pair:
    window = tl.arange(0, _WINDOWS)[:, None]
    sums = tl.zeros((_WINDOWS, 16), tl.float32), tl.zeros((_WINDOWS, 16), tl.float32)
    for first in range(0, width, 16):
        t = first + tl.arange(0, 16)[None, :]
        sums = cx.plus(sums, cx.load(samples, window * step + t, (window < windows) & (t < width)))
    return _median(tl.sum(sums[0], 1) / width, windows), _median(
        tl.sum(sums[1], 1) / width, windows
    )


@triton.jit
def _median(values: tl.tensor, count: tl.tensor) -> tl.tensor:
    """The lower one of the first ``count``, without NaN; zero if it is not finite."""
    known = (tl.arange(0, _WINDOWS) < count) & (values == values)
    ranks = tl.sum((known[None, :] & (values[None, :] <= values[:, None])).to(tl.int32), 1)
    median = tl.min(
        tl.where(known & (2 * ranks >= tl.sum(known.to(tl.int32))), values, float("inf"))
    )
    return tl.where(tl.abs(median) < float("inf"), median, 0.0)


@kernel
def has_tone(
    spectra: tl.tensor,
    energies: tl.tensor,
    least: tl.tensor,
    toned: tl.tensor,
    few: tl.int32,
    size: tl.int32,
    sharing: tl.int32,
    BINS: tl.constexpr,
) -> None:
    """A program takes one stretch. Its spectrum adds up to ``size`` times its energy."""
    program = tl.program_id(0).to(tl.int64)
    line, others = program // few, tl.arange(0, _FEW)
    usual = tl.sum(tl.load(energies + line * few + others, others < few, 0.0)) / few
    total = tl.maximum(tl.load(energies + program), usual) * size
    spectra += 2 * program * size
    top, peak = 0.0, 0
    for first in range(0, size, BINS):
        k = first + tl.arange(0, BINS)
        pairs = cx.power(cx.load(spectra, k, k < size))
        pairs += cx.power(cx.load(spectra, tl.where(k + 1 < size, k + 1, 0), k < size))
        top, peak = higher(top, peak, pairs, k, tl.load(least + k, k < size, 0.0) * total)
    apart = tl.arange(0, _BESIDE) - _AROUND
    around = cx.power(cx.load(spectra, (peak + apart + size) % size, apart < _AROUND))
    tl.store(toned + line // sharing, True, top > tl.sum(around) * _ALONE)


@triton.jit
def higher(
    top: tl.tensor, peak: tl.tensor, values: tl.tensor, bins: tl.tensor, least: tl.tensor
) -> tuple[tl.tensor, tl.tensor]:
    """The greatest value so far and its first bin, of those that are over ``least``."""
    values = tl.where(values > least, values, 0.0)
    most = tl.max(values)
    first = tl.min(tl.where(values == most, bins, 1 << 30))
    return tl.maximum(top, most), tl.where(most > top, first, peak)
