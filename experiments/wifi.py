"""Decoding the 802.11a/g frames in a recording."""

import bisect
import hashlib
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from ncma_torch.errors import InputError, unknown_choice
from ncma_torch.experiments.frames import Row, Shown, frame
from ncma_torch.experiments.progress import reporter
from ncma_torch.hw import Recording
from ncma_torch.receivers.wifi import LONGEST_FRAME
from ncma_torch.receivers.wifi.receiver import attempt_frames

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

__all__ = ["WifiFrame", "decode_wifi"]

_CHIP_RATES = (20e6, 10e6, 5e6)
_COMMON_RATES = (20e6, 25e6, 30e6, 30.72e6, 40e6, 50e6, 56e6, 60e6, 61.44e6, 80e6, 100e6)
_MAX_SAMPLE_RATE = 250e6
_RATE_TOLERANCE = 50e-6  # The receiver takes what is left for clock drift.
_PLOTS = {
    "snr_db": "SNR (dB)",
    "frequency_offset_hz": "Frequency offset (Hz)",
    "rate_mbps": "Rate (Mbit/s)",
    "length": "Length (bytes)",
}
_BLOCK = 1 << 20  # Samples of the file.
_MARGIN = 256  # Chips around a block: two reads may place one frame a little differently.


@dataclass(frozen=True)
class WifiFrame:
    """A frame whose check sequence (FCS) holds.

    Attributes:
        start: its first sample in the file, or the first that was recorded.
        rate_mbps: the rate that its header names, as in a 20 MHz channel.
        length: in bytes, with the FCS.
        data: the bytes, with the FCS.
        snr_db: signal over noise power in the channel's width, with the antennas combined.
    """

    start: int
    rate_mbps: int
    length: int
    data: bytes = field(repr=False)
    snr_db: float
    frequency_offset_hz: float

    @property
    def sha256(self) -> str:
        return hashlib.sha256(self.data).hexdigest()


class WifiFrames(Shown, list[WifiFrame]):
    """A list of frames that is also a table and a plot."""

    def to_frame(self) -> "DataFrame":
        """A row for each frame."""
        return frame(map(asdict, self))

    def plot(self, kind: str = "snr_db", *, ax: Any = None) -> "Figure":
        """One attribute of the frames over their starts, on the matplotlib axes ``ax`` if given."""
        from ncma_torch.experiments.figures.series import plot_frames

        if kind not in _PLOTS:
            raise unknown_choice("plot", kind, _PLOTS)
        values = [getattr(each, kind) for each in self]
        return plot_frames([each.start for each in self], values, _PLOTS[kind], ax)

    def _summary(self) -> tuple[str, list[Row], Sequence[str]]:
        keys = "start", "rate_mbps", "length", "snr_db"
        rows = [{key: getattr(each, key) for key in keys} for each in self]
        return f"802.11a/g frames: {len(self):,}", rows, ()


@dataclass(frozen=True)
class WifiScan:
    """``failed`` counts the frames with a valid header whose FCS does not hold."""

    frames: list[WifiFrame]
    failed: int
    sample_rate: float


def decode_wifi(
    recording: Recording, progress: Callable[[int], object] | bool | None = None
) -> WifiFrames:
    """Every 802.11a/g frame whose FCS holds, once and in order. It reads block by block.

    Args:
        recording: at 5, 10 or 20 MS/s with one sample per chip, or a faster one of a 20 MHz
            channel. Without a stated rate it is taken for 20 MS/s. Its channels are antennas.
        progress: called after each block with the number of samples done so far; or True for a bar.

    Returns:
        A list with `to_frame` and `plot`. Each frame has `start`, `rate_mbps`, `length`, `data`,
            `sha256`, `snr_db` and `frequency_offset_hz`.

    Examples:
        Noise holds no frame. `docs/wifi.md` decodes a real capture.

        >>> import numpy as np
        >>> from ncma_torch.experiments import decode_wifi
        >>> from ncma_torch.hw import open_recording
        >>> np.random.default_rng(0).integers(-99, 99, 8000, dtype="int16").tofile("noise.dat")
        >>> frames = decode_wifi(open_recording("noise.dat", format="ci16_le", sample_rate=20e6))
        >>> [(frame.start, frame.rate_mbps) for frame in frames]
        []
    """
    if not callable(progress):
        bar = reporter(progress, "Decoding")
        progress = None if bar is None else lambda done: bar(done, recording.samples)
    return WifiFrames(scan_wifi(recording, progress).frames)


def scan_wifi(recording: Recording, progress: Callable[[int], object] | None = None) -> WifiScan:
    """As :func:`decode_wifi`, with what failed and the sample rate that was taken."""
    sample_rate = recording.sample_rate or _CHIP_RATES[0]
    step = _samples_per_chip(recording.name, sample_rate)
    margin, reach = round(_MARGIN * step), round((LONGEST_FRAME + 2 * _MARGIN) * step)
    frames: list[WifiFrame] = []
    tried: list[tuple[int, int]] = []
    for begin, end in recording.segments:
        resume = begin - margin  # Frames that start before this are already dealt with.
        for block in range(begin, end, _BLOCK):
            done = min(block + _BLOCK, end)
            first = max(block - margin, begin)
            chips = _resample(recording.read(first, min(done + reach, end) - first), step)
            starts = range(round((resume - first) / step), round((done + margin - first) / step))
            received, headers = attempt_frames(chips, starts)
            tried += ((first + round(a * step), first + round(b * step)) for a, b in headers)
            for found in received:
                start = first + round(found.start * step)
                data = found.data.cpu().numpy().tobytes()
                offset = found.frequency_offset * sample_rate / float(step)
                frames.append(
                    WifiFrame(
                        max(start, begin), found.rate_mbps, len(data), data, found.snr_db, offset
                    )
                )
                resume = start + margin
            resume = max(resume, done)
            if progress is not None:
                progress(done)
    return WifiScan(frames, _failed(tried, frames, margin), sample_rate)


def _failed(tried: list[tuple[int, int]], frames: list[WifiFrame], margin: int) -> int:
    """A frame may be tried twice, and data can look like a header: neither is another frame."""
    good, count, busy = [frame.start for frame in frames], 0, -margin
    for start, end in sorted(tried):
        if bisect.bisect(good, start + margin) > bisect.bisect(good, start - margin):
            busy = end
        elif start >= busy:
            count, busy = count + 1, end
    return count


def likely_rate(recording: Recording, failed_at: float) -> float | None:
    """Another common sample rate, at which a frame at the start of the recording decodes."""
    excerpt = replace(recording, samples=min(recording.samples, _BLOCK // 2), gaps=())
    rates = (rate for rate in _COMMON_RATES if rate != failed_at)
    return next((r for r in rates if decode_wifi(replace(excerpt, sample_rate=r))), None)


def _samples_per_chip(name: str, sample_rate: float) -> Fraction:
    if any(abs(sample_rate / rate - 1) <= _RATE_TOLERANCE for rate in _CHIP_RATES):
        return Fraction(1)
    if _CHIP_RATES[0] < sample_rate <= _MAX_SAMPLE_RATE:
        return Fraction(sample_rate / _CHIP_RATES[0]).limit_denominator(10_000)
    raise InputError(
        f"{name} has a sample rate of {sample_rate / 1e6:g} MS/s, at which 802.11a/g cannot be "
        f"decoded: record at 20 to {_MAX_SAMPLE_RATE / 1e6:g} MS/s, or at exactly 10 or 5 MS/s "
        "for a half- or quarter-clocked channel"
    )


def _resample(samples: Tensor, step: Fraction) -> Tensor:
    if step == 1:
        return samples
    from scipy.signal import resample_poly  # Slow to import, and seldom needed.

    finite = torch.where(samples.isfinite(), samples, 0).cpu().numpy()
    chips = resample_poly(finite, step.denominator, step.numerator, axis=-1, window=("kaiser", 7))
    return torch.from_numpy(chips).to(samples.device)
