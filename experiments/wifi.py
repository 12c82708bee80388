"""Decoding the 802.11a/g frames in a recording."""

import bisect
import hashlib
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any

from ncma_torch.errors import InputError, unknown_choice
from ncma_torch.experiments.frames import Row, Shown, frame
from ncma_torch.experiments.progress import reporter
from ncma_torch.experiments.sources.tuning import tuned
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
_BLOCK = 1 << 20  # Chips.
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
    recording: Recording,
    progress: Callable[[int], object] | bool | None = None,
    *,
    signal_offset: float | None = None,
    swap_iq: bool | None = None,
) -> WifiFrames:
    """Every 802.11a/g frame whose FCS holds, once and in order. It reads block by block.

    Args:
        recording: at 5, 10 or 20 MS/s with one sample per chip, or a faster one of a 20 MHz
            channel. Without a stated rate it is taken for 20 MS/s. Its channels are antennas.
        progress: called after each block with the number of samples done so far; or True for a bar.
        signal_offset: how far the channel lies above the recording's centre, in Hz. The frames'
            frequency offsets count from there.
        swap_iq: whether the file has Q before I.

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
    return WifiFrames(scan_wifi(recording, progress, signal_offset, swap_iq).frames)


def scan_wifi(
    recording: Recording,
    progress: Callable[[int], object] | None = None,
    offset: float | None = None,
    swapped: bool | None = None,
) -> WifiScan:
    """As :func:`decode_wifi`, with what failed and the sample rate that was taken."""
    sample_rate = recording.sample_rate or _CHIP_RATES[0]
    chip_rate = _chip_rate(recording.name, sample_rate)
    signal = tuned(recording, sample_rate, chip_rate, offset, bool(swapped))
    frames: list[WifiFrame] = []
    tried: list[tuple[int, int]] = []
    for begin, end in signal.segments:
        resume = begin - _MARGIN  # Frames that start before this are already dealt with.
        for block in range(begin, end, _BLOCK):
            first, done = max(block - _MARGIN, begin), min(block + _BLOCK, end)
            chips = signal.read(first, min(done + LONGEST_FRAME + 2 * _MARGIN, end) - first)
            received, headers = attempt_frames(chips, range(resume - first, done + _MARGIN - first))
            tried += ((first + a, first + b) for a, b in headers)
            for found in received:
                start, data = max(first + found.start, begin), found.data.cpu().numpy().tobytes()
                hertz = found.frequency_offset * (chip_rate or sample_rate)
                frames.append(
                    WifiFrame(start, found.rate_mbps, len(data), data, found.snr_db, hertz)
                )
                resume = first + found.start + _MARGIN
            resume = max(resume, done)
            if progress is not None:
                progress(min(round(done * signal.ratio), recording.samples))
    in_file = [replace(each, start=round(each.start * signal.ratio)) for each in frames]
    return WifiScan(in_file, _failed(tried, frames), sample_rate)


def _failed(tried: list[tuple[int, int]], frames: list[WifiFrame]) -> int:
    """A frame may be tried twice, and data can look like a header: neither is another frame."""
    good, count, busy = [frame.start for frame in frames], 0, -_MARGIN
    for start, end in sorted(tried):
        if bisect.bisect(good, start + _MARGIN) > bisect.bisect(good, start - _MARGIN):
            busy = end
        elif start >= busy:
            count, busy = count + 1, end
    return count


def likely_rate(
    recording: Recording, failed_at: float, offset: float | None, swapped: bool | None
) -> float | None:
    """Another common sample rate, at which a frame at the start of the recording decodes."""
    excerpt = replace(recording, samples=min(recording.samples, _BLOCK // 2), gaps=())
    for rate in _COMMON_RATES:
        possible = rate != failed_at and abs(offset or 0) <= rate / 2
        if possible and scan_wifi(replace(excerpt, sample_rate=rate), None, offset, swapped).frames:
            return rate
    return None


def _chip_rate(name: str, sample_rate: float) -> float | None:
    """The rate to resample to, or None if each sample is a chip."""
    if any(abs(sample_rate / rate - 1) <= _RATE_TOLERANCE for rate in _CHIP_RATES):
        return None
    if _CHIP_RATES[0] < sample_rate <= _MAX_SAMPLE_RATE:
        return _CHIP_RATES[0]
    raise InputError(
        f"{name} has a sample rate of {sample_rate / 1e6:g} MS/s, at which 802.11a/g cannot be "
        f"decoded: record at 20 to {_MAX_SAMPLE_RATE / 1e6:g} MS/s, or at exactly 10 or 5 MS/s "
        "for a half- or quarter-clocked channel"
    )
