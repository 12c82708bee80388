"""The 802.11a/g frames of a recording, found block by block under the watch that NCMA gets."""

from bisect import bisect
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from statistics import median_high

import torch
from torch import Tensor

from ncma_torch.errors import InputError
from ncma_torch.experiments.sources.health.checks import watch_over
from ncma_torch.experiments.sources.health.watch import Block
from ncma_torch.experiments.sources.scanning import Progress
from ncma_torch.experiments.sources.tuning import tuned
from ncma_torch.experiments.sources.walking import Pace, walk
from ncma_torch.experiments.wifi_frames import WifiFrame
from ncma_torch.hw import Recording
from ncma_torch.receivers.wifi import LONGEST_FRAME, receive_wifi
from ncma_torch.receivers.wifi.receiver import WifiReception, attempt_frames

_CHIP_RATES = (20e6, 10e6, 5e6)
_MAX_SAMPLE_RATE = 250e6
_RATE_TOLERANCE = 50e-6  # The receiver takes what is left for clock drift.
_BLOCK = 1 << 20  # Chips.
_MARGIN = 256  # Chips around a block: two reads may place one frame a little differently.
_TYPICAL = 2560


class WifiPhy:
    """Wi-Fi's frames, as the checks see them. ``length`` grows to that of the frames found."""

    def __init__(self, sample_rate: float) -> None:
        self.sample_rate, self.length = sample_rate, _TYPICAL

    def passed(self, samples: Tensor) -> Tensor:
        starts = [frame.start for frame in receive_wifi(samples)]
        return torch.tensor(starts, dtype=torch.int64, device=samples.device)


class WifiCapture:
    """One pass over a recording.

    Attributes:
        sample_rate: of the file, stated or assumed.
        passed, failed: the frames with a valid header so far, by whether their FCS holds.
    """

    def __init__(
        self, recording: Recording, offset: float | None = None, swapped: bool | None = None
    ) -> None:
        self.recording, self.sample_rate = recording, recording.sample_rate or _CHIP_RATES[0]
        chip_rate = _chip_rate(recording.name, self.sample_rate)
        self.phy = WifiPhy(chip_rate or self.sample_rate)
        signal = tuned(recording, self.sample_rate, chip_rate, offset, swapped)
        self.watch = watch_over(signal, self.phy)
        self.passed = self.failed = 0
        self._resume = self._busy = -_MARGIN  # Frames that start before these are dealt with.

    def frames(self, progress: Progress | None = None) -> Generator[list[WifiFrame], None, None]:
        """Those of each block whose FCS holds, once and in order."""
        pace = Pace(_BLOCK, _MARGIN, LONGEST_FRAME + 2 * _MARGIN)
        with closing(walk(self.watch, pace, self._find, torch.device("cpu"))) as blocks:
            for block, (received, busy) in blocks:
                self.passed += len(received)
                self.failed += len(block.starts) - len(received)
                last = [block.low + each.start + _MARGIN for each in received[-1:]]
                self._resume, self._busy = max([block.done, *last]), busy
                yield [self._frame(block, each) for each in received]
                if progress is not None:
                    total = self.recording.samples
                    progress(min(block.signal.source(block.done), total), total)

    def _find(self, block: Block) -> tuple[Block, tuple[list[WifiReception], int]]:
        low, fresh = block.low, block.first == block.low
        resume, busy = (low - _MARGIN,) * 2 if fresh else (self._resume, self._busy)
        own = range(resume - low, block.done + _MARGIN - low)
        received, tried = attempt_frames(block.samples, own)
        good, failed = [each.start for each in received], []
        # A frame may be found twice, and data can look like a header: neither is another frame.
        for start, end in tried:
            if bisect(good, start + _MARGIN) > bisect(good, start - _MARGIN):
                busy = low + end
            elif busy <= low + start < block.done:
                failed.append(start)
                busy = low + end
        self.phy.length = max(median_high([0, *(end - start for start, end in tried)]), _TYPICAL)
        starts = [low + start for start in sorted(good + failed)]
        return replace(block, starts=starts), (received, busy)

    def _frame(self, block: Block, found: WifiReception) -> WifiFrame:
        start, data = block.signal.source(block.low + max(found.start, 0)), found.data.numpy()
        hertz = found.frequency_offset * self.phy.sample_rate
        return WifiFrame(start, found.rate_mbps, len(data), data.tobytes(), found.snr_db, hertz)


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
