"""Finding spurs in raw samples, and taking them out."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ncma_torch._constants import constant
from ncma_torch.kernels.clean.medians import median
from ncma_torch.kernels.frames.twin import conjugating
from ncma_torch.kernels.phasors import TINY, power, rotation

PROBE = 16  # FFT sizes in a stretch that is looked at.
AROUND = 3 * PROBE // 2  # Bins of such a stretch in a subcarrier and a half.
_SEGMENT = 32  # FFT sizes, at least, over which a tone is taken to hold its frequency.
MOST = 24  # Tones in a segment.
SEEN, REMOVED = 0.03, 0.005  # Shares of the power from which a line is noticed, and taken out.
_FEW = 48  # With fewer subcarriers, the signal's own lines have a greater share.
_PILOT = 0.25  # The same near pilots that hardly change, which are lines themselves.
_DC, _NEAR_DC = 0.05, 1 / 16  # The same within so many subcarriers of DC, which each frame loses.
ALONE = 0.3  # A line's share of the three subcarriers around it.
PROMINENCE = 25.0  # Over the median beside it. Noise gets there in one bin of 30 million.
_OVER_COMB = 4.0  # Over the lines beside it, where the signal itself sends a comb of them.


class Band(NamedTuple):
    """What tells a signal's own lines from tones.

    Attributes:
        used: how many subcarriers it has.
        comb: in subcarriers, if a training field fills only every so many; or zero.
        steady: the subcarriers of pilots that hardly change.
    """

    fft_size: int
    used: int
    comb: int
    steady: tuple[int, ...]

    @classmethod
    def of(cls, fft_size: int, used: int, comb: int, steady: Sequence[int]) -> "Band":
        return cls(fft_size, used, comb, tuple(steady))


def segments_of(count: int, fft_size: int) -> tuple[int, int]:
    """How many a line has, and their length. The last may overlap the one before.

    Where a long line ends does not move the others.
    """
    length = _SEGMENT * fft_size
    return (1, count) if count < 2 * length else (-(-count // length), length)


def padded_size(length: int) -> int:
    """Of the FFT in which a segment's peaks are sought."""
    return 1 << math.ceil(math.log2(1.4 * length))


def has_tone(probes: Tensor, band: Band) -> Tensor:
    """Whether each line ``[lines]`` of clean ``[lines, probes, samples]`` holds a spectral line."""
    count = probes.shape[-1]
    spectrum = power(torch.fft.fft(probes))
    total = spectrum.sum(-1)
    total = torch.maximum(total, total.mean(-1, keepdim=True))  # A pause makes no spur loud.
    pairs = spectrum + spectrum.roll(-1, -1)
    seen = pairs.amax(-1) > SEEN * total
    if not seen.is_meta and seen.any():
        pairs, spectrum = pairs[seen], spectrum[seen]
        least = least_share(band, count, SEEN, probes.device) * total[seen][:, None]
        top, peak = (pairs * (pairs > least)).max(-1, keepdim=True)
        around = (peak + torch.arange(-AROUND, AROUND, device=probes.device)) % count
        seen = seen.masked_scatter(seen, top[:, 0] > ALONE * spectrum.gather(-1, around).sum(-1))
    if band.comb and not seen.is_meta and seen.any():
        seen = seen.masked_scatter(seen, _strongest_line(probes[seen], band)[1])
    return seen.any(-1)


@conjugating
def find_tones(lines: Tensor, *band_fields: Any) -> tuple[Tensor, Tensor]:
    """The sum of the tones in clean ``[lines, samples]``, and the frequency of the strongest.

    Both have that shape. The frequency is in cycles per sample, and NaN where there is no tone.
    """
    band, count = Band.of(*band_fields), lines.shape[-1]
    parts, length = segments_of(count, band.fft_size)
    starts = (torch.arange(parts, device=lines.device) * length).clamp(max=count - length)
    segments = lines.unfold(-1, length, 1)[:, starts].flatten(0, 1)
    rest, strongest = segments.clone(), segments.real.new_full((len(segments),), math.nan)
    active = torch.arange(len(segments), device=lines.device)
    for turn in range(0 if lines.is_meta else MOST):
        frequency, there = _strongest_line(rest[active], band)
        active, frequency = active[there], frequency[there]
        if not len(active):
            break
        rest[active] -= _fitted(rest[active], frequency)
        if not turn:
            strongest[active] = frequency
    places = torch.arange(count, device=lines.device)
    part = places // length
    tones = (segments - rest).view(len(lines), parts, length)[:, part, places - starts[part]]
    return tones.contiguous(), strongest.view(len(lines), parts)[:, part].contiguous()


def _strongest_line(segments: Tensor, band: Band) -> tuple[Tensor, Tensor]:
    """Each segment's highest peak, and whether it is too narrow to be part of a signal."""
    length, device = segments.shape[-1], segments.device
    count = padded_size(length)
    spectrum = power(torch.fft.fft(segments, count))
    least = least_share(band, count, REMOVED, device) * spectrum.mean(-1, keepdim=True) * length
    top, peak = (spectrum * (spectrum > least)).max(-1, keepdim=True)
    side = torch.arange(1, 2 * count // band.fft_size, device=device)
    left, right = (spectrum.gather(-1, (peak + s) % count) for s in (-side, side))
    floor = torch.maximum(median(left, -1), median(right, -1))
    if spacing := band.comb * count // band.fft_size:
        teeth = torch.tensor([-2, -1, 1, 2], device=device)[:, None] * spacing
        near = teeth + torch.arange(-(spacing // 16), spacing // 16 + 1, device=device)
        beside = spectrum.gather(-1, (peak + near.flatten()) % count).unflatten(-1, near.shape)
        second = beside.amax(-1).topk(2).values[:, 1]  # The highest may be another tone.
        floor = torch.maximum(floor, _OVER_COMB / PROMINENCE * second)
    below, above, middle = left[:, 0].sqrt(), right[:, 0].sqrt(), top[:, 0].sqrt()
    between = ((above - below) / (4 * middle - 2 * above - 2 * below + TINY)).clamp(-0.5, 0.5)
    return ((peak[:, 0] + between) / count + 0.5) % 1 - 0.5, top[:, 0] > PROMINENCE * floor


def _fitted(segments: Tensor, frequency: Tensor) -> Tensor:
    """A tone near each ``frequency``. Its gain is a cubic in time, so it may wander a little."""
    times = torch.arange(segments.shape[-1], device=segments.device, dtype=frequency.dtype)
    carrier = rotation(2 * math.pi * (frequency[:, None] * times).frac())
    x = 2 * times / len(times) - 1
    basis = torch.linalg.qr(torch.stack([x**0, x, x**2, x**3], 1)).Q.to(segments.dtype)
    return (segments * carrier.conj()) @ basis @ basis.T * carrier


@constant
def least_share(band: Band, bins: int, share: float, device: torch.device) -> Tensor:
    least = torch.full((bins,), share * max(_FEW / band.used, 1), device=device)
    numbers = torch.fft.fftfreq(bins, 1 / band.fft_size, device=device)
    least = least.clamp(min=_DC).where(numbers.abs() < _NEAR_DC, least)
    for pilot in band.steady:
        least = least.masked_fill((numbers - pilot).abs() < 1.5, _PILOT)
    return least
