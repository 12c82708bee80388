"""The base station on the air: it records, and may send beacons and decode as it goes."""

import contextlib
import threading
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ncma_torch.experiments.counting.results import Point, Record
from ncma_torch.experiments.radios.beacon import Beacon
from ncma_torch.experiments.radios.live import LiveDecoder
from ncma_torch.experiments.radios.rigs import CellSettings, Schedule
from ncma_torch.experiments.sources import truth
from ncma_torch.hw.radio import Radio, RadioError, Rig
from ncma_torch.hw.recorder import Recorder

Watch = Callable[[float, Point | None], object]
"""Called a few times a second with the seconds recorded, and what has been decoded of them."""

_START_SECONDS = 0.1


class Recorded(Record):
    """What a capture left.

    Attributes:
        stopped: why it ended early, if it did.
        live: what was decoded while it ran.
    """

    recording: Path
    samples: int
    sample_rate: float
    frequency: float
    gaps: int
    lost_samples: int
    clipped_samples: int
    stopped: str | None
    live: Point | None
    notes: list[str]
    _interrupt: KeyboardInterrupt | None = None  # For the command's status, as is the next.
    _failed: bool = False


class BaseStation(contextlib.ExitStack):
    """Beacons go out at whole multiples of the cycle, if the radio has a gain to send them with."""

    def __init__(
        self, radio: Radio, rig: Rig, cell: CellSettings, format: str, list_size: int = 1
    ) -> None:
        super().__init__()
        self.radio, self.rig, self.cell, self.format = radio, rig, cell, format
        self.list_size, self.sent = list_size, cell.frame_format()
        self.schedule = Schedule.of(cell, radio.tuning.sample_rate)
        self.point, self.beacons = 0, Counter[str]()
        self.recorder: Recorder | None = None
        self._live: LiveDecoder | None = None
        self._ending, self._beacon_fault = threading.Event(), ""
        if radio.tuning.tx_gain is not None:
            self.thread = threading.Thread(target=self._send_beacons, daemon=True)
            self.thread.start()
            self.callback(self._end_beacons)

    def record(
        self,
        meta: Path,
        seconds: float,
        live: bool,
        watch: Watch | None,
        time: int | None = None,
        place: Callable[[Path], Path] = Path,
        **own: Any,
    ) -> Recorded:
        """``time`` is the radio's, of the first sample; by default as soon as can be."""
        tuning = self.radio.tuning
        rate, settle = tuning.sample_rate, round(self.rig.settle_seconds * tuning.sample_rate)
        if self.rig.driver == "simulated":  # By these two, captures of the same draws are known.
            began = self.radio.now() if time is None else time
            own["simulation"] = {"seed": self.cell.seed, "time": began}
        recorder = self.recorder = Recorder(
            self.radio, meta, self.format, place, [truth.SUFFIX], **own, **self.sent.metadata()
        )
        decoder = self._live = LiveDecoder(recorder, self.sent, self.list_size) if live else None

        def report() -> None:
            if watch is not None:
                watch((recorder.samples + recorder.lost) / rate, decoder.point if decoder else None)

        with contextlib.ExitStack() as stack:
            if decoder is not None:
                decoder.start()
                stack.callback(decoder.finish)
            start = (
                self.radio.now() + round(_START_SECONDS * rate) if time is None else time - settle
            )
            recorder.record(start, max(round(seconds * rate), 1), settle, report)
        recorded = Recorded(
            recording=recorder.meta,
            samples=recorder.samples,
            sample_rate=rate,
            frequency=tuning.frequency,
            gaps=max(len(recorder.captures) - 1, 0),
            lost_samples=recorder.lost + recorder.lost_at_end,
            clipped_samples=recorder.clipped,
            stopped=recorder.stopped,
            live=decoder.point if decoder else None,
            notes=[*tuning.notes, *self._notes(recorder, decoder)],
        )
        silent = self.beacons.total() and not self.beacons["sent"]
        recorded._interrupt = recorder.interrupt
        recorded._failed = bool(
            recorder.stopped or self._beacon_fault or silent or (decoder and not decoder.finished)
        )
        return recorded

    def _notes(self, recorder: Recorder, decoder: LiveDecoder | None) -> list[str]:
        failed = {what: count for what, count in self.beacons.items() if what != "sent"}
        skipped = decoder.skipped if decoder else 0
        notes = {
            f"{recorder.lost:,} samples were lost; each gap is marked.": recorder.lost,
            f"The last {recorder.lost_at_end:,} samples were lost.": recorder.lost_at_end,
            f"The beacons stopped: {self._beacon_fault}.": self._beacon_fault,
            "Live decoding failed; use ncma decode.": decoder and not decoder.finished,
            f"{recorder.clipped:,} samples clipped; lower --rx-gain.": recorder.clipped,
            f"Live decoding skipped {skipped:,} samples, which the recording still has.": skipped,
            f"Not all beacons went out: {failed}.": failed,
            f"The recording ended early: {recorder.stopped}.": recorder.stopped,
        }
        return [note for note, applies in notes.items() if applies]

    def _send_beacons(self) -> None:
        cycle, schedule = 0, self.schedule
        try:
            while not self._ending.is_set():
                cycle = max(cycle, (self.radio.now() + schedule.lead // 2) // schedule.cycle) + 1
                acknowledged = self._live.acknowledged if self._live else ()
                waveform = Beacon(cycle % (1 << 32), self.point, acknowledged).waveform(
                    self.sent.users
                )
                self.beacons[self.radio.send(waveform, cycle * schedule.cycle)] += 1
        except RadioError as error:
            if not self._ending.is_set():
                self.beacons["lost"] += 1
                self._beacon_fault = str(error)

    def _end_beacons(self) -> None:
        self._ending.set()
        self.radio.close()
        self.thread.join()
