"""Cross-correlation of two antennas: whether they hear the same, and at which lag."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ncma_torch.experiments.sources.spliced import Spliced
from ncma_torch.kernels.phasors import TINY, power

CHUNK = 512  # Samples that are compared at once.
PATHS = 8  # Two antennas' paths differ by no more than so many samples.
ALIKE = 0.05  # Other data give 0 ± 0.01, their pilots up to 0.03, and n users about 1 / n.
_FLOOR = 48  # Lags up to here show what tones and pilots add at every lag.
_PROBE, _PEAKS = 3 * CHUNK, 12
_NEAR = np.arange(-_FLOOR, _FLOOR + 1)
_PATHS, _FAR = abs(_NEAR) <= PATHS, abs(_NEAR) > 2 * PATHS
_OVER_FLOOR = _PATHS - _FAR * _PATHS.sum() / _FAR.sum()

Chunks = Tensor | np.ndarray


def profile(one: Chunks, other: Chunks) -> np.ndarray:
    """Shares of the correlation's energy in chunks, for ``other`` up to 48 samples early or late.

    The cross-spectrum is limited first, so that no tone outweighs the signal.
    """
    with np.errstate(all="ignore"):
        cross = np.fft.fft(one).conj() * np.fft.fft(other)
        size = np.maximum(abs(cross.real), abs(cross.imag))
        cross *= 1 / (size + size.sum(-1, keepdims=True) / size.shape[-1] + TINY)
        energy = abs(np.fft.ifft(cross)) ** 2
        return np.asarray(energy.take(_NEAR, -1) / (energy.sum(-1, keepdims=True) + TINY))


def likeness(one: Chunks, other: Chunks) -> np.ndarray:
    """From about 0 for chunks that hold different data, to 1 for the same through one path."""
    return np.asarray((profile(one, other) * _OVER_FLOOR).sum(-1))


def stretch(signal: Spliced, start: int, count: int) -> Tensor:
    """``[channels, count]``, with zeros beyond the ends and for values that are not finite."""
    first = min(max(start, 0), signal.samples)
    samples = signal.read(first, max(start + count - first, 0))
    samples = torch.view_as_complex(torch.view_as_real(samples).nan_to_num(0, 0, 0))
    before = min(max(first - start, 0), count)
    return torch.nn.functional.pad(samples, (before, count - before - samples.shape[1]))


@dataclass(frozen=True)
class Pair:
    """Two antennas. At a lag, ``other`` holds so many samples later what ``one`` holds."""

    signal: Spliced
    one: int
    other: int

    @property
    def flipped(self) -> "Pair":
        return Pair(self.signal, self.other, self.one)

    def chunks(self, places: Sequence[int], lag: int, size: int = CHUNK) -> tuple[Tensor, Tensor]:
        """``[places, size]`` of each antenna. The places are in order, and those of ``one``."""
        first, count = places[0], places[-1] + size - places[0]
        at = torch.tensor(places, device="cpu") - first
        one = stretch(self.signal, first, count)[self.one]
        other = stretch(self.signal, first + lag, count)[self.other]
        return one.unfold(0, size, 1)[at], other.unfold(0, size, 1)[at]

    def loudest(self, first: int, last: int) -> int:
        """Where a search is sure to find a frame of ``one``."""
        energy = power(stretch(self.signal, first, max(last - first, _PROBE))[self.one])
        return first + int(sums(energy, _PROBE).argmax())

    def agreement(self, first: int, last: int, lag: int) -> float:
        """The share of ``one``'s loud chunks that ``other`` hears too, as far as it goes."""
        one, other = self.chunks(range(first, last, CHUNK), lag)
        energy = one.var(-1) * other.any(-1)
        loud = energy > 0.2 * energy.topk(min(4, len(energy))).values[-1]
        return float((likeness(one[loud], other[loud]) > ALIKE).sum() / max(int(loud.sum()), 1))

    def refined(self, places: Sequence[int], lag: int) -> int:
        """Each frame's paths pull the peak aside, but those of many frames cancel."""
        return lag + int(profile(*self.chunks(places, lag)).sum(0).argmax()) - _FLOOR

    def search(self, places: Sequence[int], reach: int) -> list[int]:
        """The likeliest lags within ``reach``, a power of two, for the data at these places."""
        reach = min(reach, 1 << self.signal.samples.bit_length())
        total = torch.zeros(2 * (reach - _PROBE) + 1, device="cpu")
        for place in places:
            both = stretch(self.signal, place - reach + _PROBE, 2 * reach)[[self.one, self.other]]
            both = both / (both.real.abs().amax(-1, keepdim=True) + TINY)
            heard = both != 0
            both -= heard * both.sum(-1, keepdim=True) / heard.sum(-1, keepdim=True).clamp(min=1)
            probes = both[:, reach - _PROBE : reach]
            spectra = torch.fft.fft(probes.flip(0), 2 * reach).conj() * torch.fft.fft(both)
            match = power(torch.fft.ifft(spectra)[:, : len(total)])
            energy = sums(power(both), _PROBE)[:, : len(total)]
            energy = energy + 1e-6 * energy.amax(-1, keepdim=True)
            match /= energy * power(probes).sum(-1, keepdim=True).flip(0) + TINY
            # What one antenna lost is only found from the other's side.
            total += match[1] + match[0].flip(0)
        score = sums(total - total.median(), 2 * PATHS + 1)
        # Training matches at many lags, and so do frames that repeat their data: least first.
        peaks = []
        for _ in range(_PEAKS):
            value, at = float(score.max()), int(score.argmax())
            peaks.append((value, at + PATHS + _PROBE - reach))
            score[max(at - 2 * _FLOOR, 0) : at + 2 * _FLOOR] = 0
        high = 0.8 * peaks[0][0]
        peaks.sort(key=lambda peak: abs(peak[1]) if peak[0] > high else reach)
        return [lag for _, lag in peaks]


def sums(values: Tensor, count: int) -> Tensor:
    """Of each run of so many values."""
    totals = torch.nn.functional.pad(values.double().cumsum(-1), (1, 0))
    return (totals[..., count:] - totals[..., :-count]).float()
