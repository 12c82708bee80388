"""The 802.11a/g frames that were decoded."""

import hashlib
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

from ncma_torch.errors import unknown_choice
from ncma_torch.experiments.frames import Row, Shown, frame

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_PLOTS = {
    "snr_db": "SNR (dB)",
    "frequency_offset_hz": "Frequency offset (Hz)",
    "rate_mbps": "Rate (Mbit/s)",
    "length": "Length (bytes)",
}


@dataclass(frozen=True)
class WifiFrame:
    """A frame whose check sequence (FCS) holds.

    Attributes:
        start: its first sample in the file, or the first that was recorded.
        rate_mbps: the rate that its header names, as in a 20 MHz channel.
        length: in bytes, with the FCS.
        data: the bytes, with the FCS.
        snr_db: signal over noise power in the channel's width, with the antennas combined.
        recording: its name, if several were decoded.
    """

    start: int
    rate_mbps: int
    length: int
    data: bytes = field(repr=False)
    snr_db: float
    frequency_offset_hz: float
    recording: str | None = None

    @property
    def sha256(self) -> str:
        return hashlib.sha256(self.data).hexdigest()


class WifiFrames(Shown, list[WifiFrame]):
    """A list of frames that is also a table and a plot. ``notes`` tell the recording's faults."""

    notes: Sequence[str] = ()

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
        keys = ["recording"] * any(each.recording for each in self)
        keys += "start", "rate_mbps", "length", "snr_db"
        rows = [{key: getattr(each, key) for key in keys} for each in self]
        return f"802.11a/g frames: {len(self):,}", rows, self.notes
