"""The 802.11a/g frames of a recording, found block by block and with the same checks as NCMA."""

from bisect import bisect
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cached_property
from statistics import median_high

import torch
from torch.nn.functional import avg_pool1d

from ncma_torch.errors import InputError
from ncma_torch.experiments.counting.wifi_frames import WifiFrame
from ncma_torch.experiments.settings.reading import CaptureSettings
from ncma_torch.experiments.sources.diagnosis import tuning_hint
from ncma_torch.experiments.sources.health.checks import watch_over
from ncma_torch.experiments.sources.health.losses import FEW
from ncma_torch.experiments.sources.health.watch import Block
from ncma_torch.experiments.sources.health.wifi_phy import WifiPhy
from ncma_torch.experiments.sources.listing import Source, open_recordings
from ncma_torch.experiments.sources.scanning import scan_notes
from ncma_torch.experiments.sources.tuning import tuned
from ncma_torch.experiments.sources.walking import Pace, walk
from ncma_torch.hw import Recording, suggest_format
from ncma_torch.hw.piped_recording import Follower
from ncma_torch.receivers.wifi import LONGEST_FRAME
from ncma_torch.receivers.wifi.detection import heard_by
from ncma_torch.receivers.wifi.receiver import (
    WifiReception,
    attempt_frames,
    clean_samples,
    without_weak_tones,
)

_CHIP_RATES = (20e6, 10e6, 5e6)
_MAX_SAMPLE_RATE = 250e6
_RATE_TOLERANCE = 50e-6  # The receiver takes what is left for clock drift.
_BLOCK = 1 << 20  # Chips.
_GRID = 2048
_LAST = 56  # Chips from the end that the receiver gives to the frame's last one.
_MARGIN = 256  # Chips around a block: two reads may place one frame a little differently.
_SPARSE = 32


class WifiCapture:
    """One pass over a recording.

    Attributes:
        name: of the recording, if it is one of several.
        sample_rate: of the file, stated or assumed.
        done: how many samples of the file are dealt with.
        passed, failed: the frames with a valid header so far, by whether their FCS holds.
    """

    def __init__(
        self, recording: Recording, settings: CaptureSettings, named: bool = False
    ) -> None:
        self.recording, self.sample_rate = recording, recording.sample_rate or _CHIP_RATES[0]
        self.name = recording.name if named else None
        chip_rate = settings.signal_rate or _chip_rate(recording.name, self.sample_rate)
        self.phy = WifiPhy(chip_rate or self.sample_rate)
        self._standard = settings.signal_rate or _CHIP_RATES[0]
        tuning = chip_rate, settings.signal_offset, settings.swap_iq
        signal = tuned(recording, self.sample_rate, *tuning)
        self.watch = watch_over(signal, self.phy)
        self.done = self.passed = self.failed = self._first_failed = 0
        self._resume = self._busy = -_MARGIN  # Frames that start before these are dealt with.
        self._loudest = 0.0, 0  # Until a frame passes: a level, and its sample in the file.

    def frames(self) -> Generator[list[WifiFrame], None, None]:
        """Those of each block whose FCS holds, once and in order."""
        pace = Pace(_BLOCK, _MARGIN, LONGEST_FRAME + 2 * _MARGIN, _GRID)
        with closing(walk(self.watch, pace, self._find, torch.device("cpu"))) as blocks:
            for block, (received, busy) in blocks:
                self.passed += len(received)
                if block.failed and not self.failed:
                    self._first_failed = block.signal.source(max(min(block.failed), block.low))
                self.failed += len(block.failed)
                last = [block.low + each.start + _MARGIN for each in received[-1:]]
                self._resume, self._busy = max([block.done, *last]), busy
                if not self.passed:
                    self._loudest = max(self._loudest, _loudest(block))
                self.done = min(block.signal.source(block.done), self.recording.samples)
                yield [self._frame(block, each) for each in received]

    @cached_property
    def notes(self) -> list[str]:
        """What a user should hear after the pass."""
        recording, findings = self.recording, self.watch.findings
        notes, hint = scan_notes(recording, 0) + findings.notes(), None
        explained = findings.explain(recording.samples)
        if self.failed:
            causes = ": they are too weak or distorted, or are 802.11n or later" * (not explained)
            notes.append(
                f"{self.failed:,} frame(s) in {recording.name} have a valid header but failed "
                f"their check sequence (FCS), the first at sample {self._first_failed:,}{causes}."
            )
        if not self.passed or (self.passed < FEW * (self.passed + self.failed) and not explained):
            hint = tuning_hint(self.watch.signal.at(0), self.phy, self._standard, self._loudest[1])
        if not self.passed:
            hint = hint or suggest_format(recording)
            notes += [f"No frame found in {recording.name}."] * (not self.failed)
            rate = f"{self.sample_rate / 1e6:g} MS/s"
            notes.append(
                f"The sample rate of {recording.name} was taken to be {rate}, as stated."
                if recording.sample_rate
                else f"{recording.name} states no sample rate, so {rate} was assumed; "
                "--sample-rate sets another."
            )
        return [*notes, hint] if hint else notes

    def _find(self, block: Block) -> tuple[Block, tuple[list[WifiReception], int]]:
        low, fresh = block.low, block.first == block.low
        resume, busy = (low - _MARGIN,) * 2 if fresh else (self._resume, self._busy)
        own = range(resume - low, block.done + _MARGIN - low)
        clean = clean_samples(block.samples)
        received, tried = attempt_frames(clean.samples[0], own)
        if len(received) < len(tried) and (cleaner := without_weak_tones(clean)):
            again = attempt_frames(cleaner.samples[0], own)
            if len(again[0]) > len(received):
                clean, (received, tried) = cleaner, again
        good, failed = [each.start for each in received], []
        block = block.through(low + good[-1] + _MARGIN if good else 0)
        # A frame may be found twice, and data can look like a header: neither is another frame.
        for start, end in tried:
            if bisect(good, start + _MARGIN) > bisect(good, start - _MARGIN):
                busy = low + end
            elif busy <= low + start < block.done:
                failed.append((start, end + _LAST))
                busy = low + end
        if not (starts := sorted(good + [start for start, _ in failed])):
            return block, (received, busy)
        self.phy.expect(length := median_high(end - start for start, end in tried))
        at = torch.tensor(starts, device=block.samples.device)
        removed = clean.removed(0 * at, at, length, at.argsort())
        live, starts = heard_by(clean.samples[0], at), [low + start for start in starts]
        lost = {low + start: low + end for start, end in failed}
        block = replace(block, starts=starts, removed=removed, live=live, failed=lost)
        block = replace(block, ends=dict(tried))
        return block, (received, busy)

    def _frame(self, block: Block, found: WifiReception) -> WifiFrame:
        start, data = block.signal.source(block.low + max(found.start, 0)), found.data.numpy()
        hertz = found.frequency_offset * self.phy.sample_rate
        facts = found.rate_mbps, len(data), data.tobytes(), found.snr_db, hertz
        return WifiFrame(start, *facts, self.name)


def open_wifi(
    sources: Source | Sequence[Source], settings: CaptureSettings, follower: Follower | None = None
) -> list[WifiCapture]:
    """Folders and several files are taken as for NCMA."""
    recordings = open_recordings(
        sources, settings, lambda each: WifiCapture(each, settings), follower
    )
    return [WifiCapture(each, settings, len(recordings) > 1) for each in recordings]


def _loudest(block: Block) -> tuple[float, int]:
    """Frames may be far apart, so the search for a tuning must be told where to look."""
    few = block.samples[:, ::_SPARSE].abs().nan_to_num(0, 0, 0).mean(0, keepdim=True)
    level, place = avg_pool1d(few, _SPARSE, ceil_mode=True)[0].max(0)
    return float(level), block.signal.source(block.low + int(place) * _SPARSE**2)


def _chip_rate(name: str, sample_rate: float) -> float | None:
    """The rate to resample to, or None if each sample is a chip."""
    if any(abs(sample_rate / rate - 1) <= _RATE_TOLERANCE for rate in _CHIP_RATES):
        return None
    if _CHIP_RATES[0] < sample_rate <= _MAX_SAMPLE_RATE:
        return _CHIP_RATES[0]
    raise InputError(
        f"{name} has a sample rate of {sample_rate / 1e6:g} MS/s, at which 802.11a/g cannot be "
        f"decoded: record at 20 to {_MAX_SAMPLE_RATE / 1e6:g} MS/s, or add --signal-rate 10e6 or "
        "5e6 for a 10 MHz or 5 MHz channel"
    )
