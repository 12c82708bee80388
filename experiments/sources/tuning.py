"""Reading a recording as the signal that the front end expects.

In this order, it repairs the stored values, undoes gain steps, swaps I and Q, shifts the signal to
the centre, resamples it to its own rate and brings the antennas into step.
"""

import functools
import math
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
import torch
from torch import Tensor

from ncma_torch.errors import InputError
from ncma_torch.experiments.sources.levelling import Levels
from ncma_torch.experiments.sources.unpacking import PIECE, realigned, signed, unwrapped
from ncma_torch.hw import Recording
from ncma_torch.kernels.frames.windows import centre
from ncma_torch.kernels.phasors import rotation

MOST_RATIO = 64
_DENOMINATOR = 4096
_TAPS = 16  # Of the resampling filter on each side, at the lower rate.
_EDGE = 0.415  # Cycles per sample. OFDM leaves the band beyond it empty.
_AT_ONCE = 1 << 20  # Values of the file.
_DC_STRETCH = 1 << 15  # Samples of the signal, roughly.


@dataclass(frozen=True)
class Tuned:
    """Reads like its ``recording``, in samples of the signal.

    Attributes:
        ratio: samples of the file for each of the signal.
        swapped: whether the file has Q before I.
        centre: where the signal lies once that is undone, in cycles per sample of the file.
        lags: by how many samples of the signal each antenna is late, or early if negative.
        since: for each antenna, the sample of the file before which it reads as zeros.
        slips: by how many bytes the samples of each of the recording's sources begin late.
        masks: the range to which each antenna's integers were masked, or 0.
        wraps: the range in which values wrap around, or 0.
        mirrored: the antennas whose rails are the other way round than ``swapped`` says.
        levels: the gains that undo steps inside frames, in samples of the file.
        sure: whether the user said how the rails begin.
    """

    recording: Recording
    ratio: Fraction = Fraction(1)
    swapped: bool = False
    centre: float = 0.0
    lags: tuple[int, ...] = ()
    since: tuple[int, ...] = ()
    slips: tuple[int, ...] = ()
    masks: tuple[float, ...] = ()
    wraps: float = 0.0
    mirrored: tuple[int, ...] = ()
    levels: Levels | None = None
    sure: bool = field(default=False, compare=False)

    @property
    def channels(self) -> int:
        return self.recording.channels

    @property
    def samples(self) -> int:
        """If every antenna lost samples, the signal is longer than the file."""
        above, below = self.ratio.as_integer_ratio()
        return -(-self.recording.samples * below // above) - min(max(self.lags or (0,)), 0)

    @property
    def piece(self) -> int:
        """The samples that are converted at once. Reads of so many add up to one long read."""
        return max(int(_AT_ONCE / max(float(self.ratio), 1)) // self.channels, 1024)

    def in_file(self, places: Tensor) -> Tensor:
        """Samples of the signal as those of the file."""
        return _scaled(places, self.ratio)

    def in_signal(self, places: Tensor) -> Tensor:
        return _scaled(places, 1 / self.ratio)

    def read(self, start: int, count: int, *, pinned: bool = False) -> Tensor:
        count = max(min(count, self.samples - start), 0)
        if self == Tuned(self.recording):
            return self.recording.read(start, count, pinned=pinned)
        lags, step = self.lags or (0,) * self.channels, self.piece
        out = torch.zeros(
            self.channels, count, dtype=torch.complex64, device="cpu", pin_memory=pinned
        )
        held = math.ceil(self.recording.samples / self.ratio)
        ways = list(zip(lags, self.since or (0,) * self.channels, strict=True))
        for lag, since in set(ways):
            rows = [channel for channel, own in enumerate(ways) if own == (lag, since)]
            silent = max(math.ceil(since / self.ratio) - lag - start, 0)
            for first in range(silent, min(count, held - start - lag), step):
                part = self._converted(start + lag + first, min(step, count - first), rows)
                out[rows, first : first + part.shape[1]] = part
        return out

    def stored(self, first: int, count: int) -> Tensor:
        """Samples of the file, with its values mended and nothing tuned."""
        lead, tail = (min(first, first % PIECE + PIECE), PIECE) if self.wraps else (0, 0)
        wanted = lead + count + tail + any(self.slips)
        samples = self.recording.read(first - lead, wanted).numpy()
        if any(self.slips):
            samples = np.pad(samples, ((0, 0), (0, int(samples.shape[1] < wanted))))
            samples = realigned(samples, self.recording, self.slips)
        for values, span in zip(samples.view(np.float32), self.masks, strict=False):
            values[:] = signed(values, span)
        edge = min(_EDGE / max(float(self.ratio), 1) + abs(self.centre), _EDGE)
        for rails in (samples.real, samples.imag) if self.wraps and samples.size else ():
            rails[:] = unwrapped(torch.from_numpy(rails), self.wraps, edge).numpy()
        for row in (samples[antenna] for antenna in self.mirrored):
            row.real, row.imag = row.imag.copy(), row.real.copy()
        return torch.from_numpy(samples[:, lead : lead + count])

    def _levelled(self, first: int, count: int, rows: list[int]) -> Tensor:
        samples = self.stored(first, count)
        return (self.levels.applied(samples, first) if self.levels else samples)[rows]

    def _without_dc(self, first: int, count: int, rows: list[int]) -> Tensor:
        """A frequency shift would turn the recorder's DC into a tone.

        The DC is measured in fixed stretches of the file, so that a sample does not depend on
        where a read begins and ends.
        """
        size = _DC_STRETCH * max(round(self.ratio), 1)
        lead = first % size
        whole = self._levelled(first - lead, -(-(lead + count) // size) * size, rows)
        parts = [centre(part, _dc(part)) for part in whole.split(size, 1)]
        return torch.cat(parts, 1)[:, lead : lead + count]

    def _converted(self, start: int, count: int, rows: list[int]) -> Tensor:
        down, up = self.ratio.as_integer_ratio()
        margin = 0 if up == down else math.ceil(_TAPS * max(1, up / down)) + 1
        turns = max(start - margin, 0) // up  # Both grids of samples meet after each.
        first, skipped = turns * down, start - turns * up
        read = self._without_dc if self.centre or up != down else self._levelled
        samples = read(first, math.ceil((skipped + count + margin) * self.ratio), rows)
        if self.swapped:
            samples = torch.complex(samples.imag, samples.real)
        if self.centre:
            times = first + torch.arange(samples.shape[1], dtype=torch.float64, device="cpu")
            samples = samples * rotation(-2 * math.pi * (self.centre * times).frac().float())
        if up != down:
            from scipy.signal import resample_poly

            rails = torch.view_as_real(samples).numpy()
            rails = resample_poly(rails, up, down, axis=1, window=_low_pass(max(up, down)))
            samples = torch.view_as_complex(torch.from_numpy(np.ascontiguousarray(rails)))
        return samples[:, skipped : skipped + count]


def tuned(
    recording: Recording,
    assumed: float,
    rate: float | None,
    offset: float | None,
    swapped: bool | None,
) -> Tuned:
    """From a user's settings, in Hz. The ``assumed`` rate serves a file that states none."""
    if rate is not None and recording.sample_rate is None:
        raise InputError(
            f"--signal-rate {rate:g} needs the rate of {recording.name}, which it does not state; "
            "add --sample-rate"
        )
    own = recording.sample_rate or assumed
    ratio = own / (rate or own)
    if not 0.5 <= ratio <= MOST_RATIO:
        raise InputError(
            f"--signal-rate must be from {own / MOST_RATIO:g} to {2 * own:g} for {recording.name}, "
            f"which has {own:g} samples a second, got {rate:g}; give it in Hz, such as 5e6"
        )
    if not abs(offset or 0) <= own / 2:
        raise InputError(
            f"--signal-offset must be within ±{own / 2:g} Hz, half the sample rate of "
            f"{recording.name}, got {offset:g}; count it from the recording's centre"
        )
    return Tuned(
        recording, as_fraction(ratio), bool(swapped), (offset or 0) / own, sure=swapped is not None
    )


def as_fraction(ratio: float) -> Fraction:
    """The simplest one that is right to a part in a million, if its terms are not huge."""
    near = Fraction(ratio).limit_denominator(_DENOMINATOR)
    return near if abs(near / ratio - 1) < 1e-6 else Fraction(ratio).limit_denominator(1 << 16)


def _dc(samples: Tensor) -> Tensor:
    """``[antennas, 1]``: the median of short means, which a burst does not move."""
    size = min(256, samples.shape[1])
    means = torch.view_as_real(samples.unfold(1, size, max(size, 1)).mean(-1))
    return torch.view_as_complex(means.nanmedian(1, keepdim=True).values.nan_to_num(0, 0, 0))


def _scaled(places: Tensor, ratio: Fraction) -> Tensor:
    above, below = ratio.as_integer_ratio()
    return places if above == below else (places * above + below // 2) // below


@functools.lru_cache(maxsize=2)
def _low_pass(factor: int) -> np.ndarray:
    from scipy.signal import firwin

    return firwin(2 * _TAPS * factor + 1, 1 / factor, window=("kaiser", 7.0)).astype(np.float32)
