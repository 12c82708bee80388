"""Finding spurs in raw samples, and taking them out."""

import math

import torch
from torch import Tensor

from ncma_torch._constants import constant
from ncma_torch.kernels.phasors import TINY, power, rotation
from ncma_torch.ofdm.layout import FrameLayout

PROBE = 16  # FFT sizes in a stretch that is looked at.
_SEGMENT = 32  # FFT sizes, at least, over which a tone is taken to hold its frequency.
_MOST = 24  # Tones in a segment.
_SEEN, _REMOVED = 0.03, 0.005  # Shares of the power from which a line is noticed, and taken out.
_PILOT = 0.25  # The same near pilots that hardly change, which are lines themselves.
_ALONE = 0.3  # A line's share of the three subcarriers around it.
_PROMINENCE = 25.0  # Over the median beside it. Noise gets there in one bin of 30 million.


def has_tone(probes: Tensor, layout: FrameLayout) -> Tensor:
    """Whether each line ``[lines]`` of clean ``[lines, probes, samples]`` holds a spectral line."""
    count = probes.shape[-1]
    spectrum = power(torch.fft.fft(probes))
    total = spectrum.sum(-1)
    total = torch.maximum(total, total.mean(-1, keepdim=True))  # A pause makes no spur loud.
    pairs = spectrum + spectrum.roll(-1, -1)
    seen = pairs.amax(-1) > _SEEN * total
    if seen.any():
        pairs, spectrum = pairs[seen], spectrum[seen]
        least = _least_share(layout, count, _SEEN, probes.device) * total[seen][:, None]
        top, peak = (pairs * (pairs > least)).max(-1, keepdim=True)
        reach = 3 * PROBE // 2
        around = (peak + torch.arange(-reach, reach, device=probes.device)) % count
        seen = seen.masked_scatter(seen, top[:, 0] > _ALONE * spectrum.gather(-1, around).sum(-1))
    return seen.any(-1)


def find_tones(lines: Tensor, layout: FrameLayout) -> tuple[Tensor, Tensor]:
    """The sum of the tones in clean ``[lines, samples]``, and the frequency of the strongest.

    Both have that shape. The frequency is in cycles per sample, and NaN where there is no tone.
    """
    count = lines.shape[-1]
    parts = max(count // (_SEGMENT * layout.fft_size), 1)
    length = -(-count // parts)
    starts = (torch.arange(parts, device=lines.device) * length).clamp(max=count - length)
    segments = lines.unfold(-1, length, 1)[:, starts].flatten(0, 1)
    rest, strongest = segments.clone(), segments.real.new_full((len(segments),), math.nan)
    active = torch.arange(len(segments), device=lines.device)
    for turn in range(_MOST):
        frequency, there = _strongest_line(rest[active], layout)
        active, frequency = active[there], frequency[there]
        if not len(active):
            break
        rest[active] -= _fitted(rest[active], frequency)
        if not turn:
            strongest[active] = frequency
    places = torch.arange(count, device=lines.device)
    part = places // length
    tones = (segments - rest).view(len(lines), parts, length)[:, part, places - starts[part]]
    return tones, strongest.view(len(lines), parts)[:, part]


def _strongest_line(segments: Tensor, layout: FrameLayout) -> tuple[Tensor, Tensor]:
    """Each segment's highest peak, and whether it is too narrow to be part of a signal."""
    length, device = segments.shape[-1], segments.device
    count = 1 << math.ceil(math.log2(1.4 * length))
    spectrum = power(torch.fft.fft(segments, count))
    least = _least_share(layout, count, _REMOVED, device) * spectrum.mean(-1, keepdim=True) * length
    top, peak = (spectrum * (spectrum > least)).max(-1, keepdim=True)
    side = torch.arange(1, 2 * count // layout.fft_size, device=device)
    left, right = (spectrum.gather(-1, (peak + s) % count) for s in (-side, side))
    floor = torch.maximum(left.median(-1).values, right.median(-1).values)
    below, above, middle = left[:, 0].sqrt(), right[:, 0].sqrt(), top[:, 0].sqrt()
    between = ((above - below) / (4 * middle - 2 * above - 2 * below + TINY)).clamp(-0.5, 0.5)
    return ((peak[:, 0] + between) / count + 0.5) % 1 - 0.5, top[:, 0] > _PROMINENCE * floor


def _fitted(segments: Tensor, frequency: Tensor) -> Tensor:
    """A tone near each ``frequency``. Its gain is a cubic in time, so it may wander a little."""
    times = torch.arange(segments.shape[-1], device=segments.device, dtype=frequency.dtype)
    carrier = rotation(2 * math.pi * (frequency[:, None] * times).frac())
    x = 2 * times / len(times) - 1
    basis = torch.linalg.qr(torch.stack([x**0, x, x**2, x**3], 1)).Q.to(segments.dtype)
    return (segments * carrier.conj()) @ basis @ basis.T * carrier


@constant
def _least_share(layout: FrameLayout, bins: int, share: float, device: torch.device) -> Tensor:
    least = torch.full((bins,), share, device=device)
    if any(len(set(rows)) < 4 for rows in layout.pilots):
        numbers = torch.fft.fftfreq(bins, 1 / layout.fft_size, device=device)
        for pilot in layout.pilot_subcarriers:
            least = least.masked_fill((numbers - pilot).abs() < 1.5, _PILOT)
    return least
