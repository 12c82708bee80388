"""One user on the air: a burst of timed slots in every cycle."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from ncma_torch.coding.packet_check import CHECK_BYTES
from ncma_torch.experiments.radios.beacon import (
    AHEAD,
    FINISHED,
    Acknowledgement,
    Beacon,
    beacon_layout,
    find_beacon,
)
from ncma_torch.experiments.radios.rigs import CellSettings, Schedule
from ncma_torch.experiments.seeds import seeded
from ncma_torch.experiments.transfer.sending import SentFile
from ncma_torch.hw.radio import AMPLITUDE, Radio, RadioError, Rig, listen
from ncma_torch.modulation.mapper import payload_symbols
from ncma_torch.modulation.scheme import first_streams
from ncma_torch.ofdm.frame import modulate_frame

_DOUBT = 1000  # Samples to listen before and after a beacon is due.
_PATIENCE, _FIRST_PATIENCE = 30.0, 300.0  # Seconds to wait for a beacon, and for the first.


def random_payloads(cell: CellSettings, cycle: int, slots: int) -> Tensor:
    """All users' packets in a cycle. The base station makes the same, as its truth."""
    shape = (slots, len(cell.scheme.streams), cell.packet_bytes - CHECK_BYTES)
    return torch.randint(256, shape, dtype=torch.uint8, generator=seeded(cell.seed, "cycle", cycle))


class Outbox:
    """Goes round a file's unacknowledged messages, with fresh packets each time."""

    def __init__(self, file: SentFile, redundancy: float) -> None:
        self.file, self._each = file, file.slots_per_message(redundancy)
        self._spent: Counter[int] = Counter()
        self._open, self._turn = [*range(file.messages)], 0

    def acknowledge(self, acknowledged: Acknowledgement) -> None:
        first, bits = acknowledged
        ahead = range(first, min(first + AHEAD, self.file.messages))
        self._open = [number for number in ahead if not bits >> number - first & 1]

    @property
    def acknowledged(self) -> bool:
        return not self._open

    @property
    def all_sent(self) -> bool:
        return self._spent[self.file.messages - 1] >= self._each

    def payloads(self, slots: int) -> np.ndarray:
        parts = []
        while slots:
            number = next((n for n in self._open if n >= self._turn), self._open[0])
            count = min(self._each - self._spent[number] % self._each, slots)
            parts.append(self.file.payloads(number, self._spent[number], count))
            self._spent[number] += count
            self._turn, slots = number + (self._spent[number] % self._each == 0), slots - count
        return np.concatenate(parts)


@dataclass
class Transmission:
    """What became of a user's bursts.

    Attributes:
        bursts: how many were ``sent``, ``late``, cut by an ``underflow``, or ``lost`` on the way.
        frequency_offset_hz: the base station's against this radio's, which was corrected for.
        complete: whether a file was all acknowledged or, with no beacon, all sent.
        tx_gain_db: the last gain that the radio took, which may not be the one asked for.
    """

    slots: int = 0
    bursts: dict[str, int] = field(
        default_factory=lambda: dict.fromkeys(("sent", "late", "underflow", "lost"), 0)
    )
    missed_beacons: int = 0
    frequency_offset_hz: float | None = None
    complete: bool | None = None
    stopped: str | None = None
    notes: list[str] = field(default_factory=list)
    tx_gain_db: float | None = None

    def __post_init__(self) -> None:
        self._interrupt: KeyboardInterrupt | None = None  # For the command's status.


class Uplink:
    """It listens and sends in turn, from one thread. ``gains`` has one for each point."""

    _undelivered: np.ndarray | None

    def __init__(
        self,
        radio: Radio,
        rig: Rig,
        cell: CellSettings,
        user: int,
        gains: Sequence[float],
        outbox: Outbox | None = None,
    ) -> None:
        self.radio, self.rig, self.cell, self.user = radio, rig, cell, user
        self.gains, self.outbox, self.sent = gains, outbox, cell.frame_format()
        self.schedule = Schedule.of(cell, radio.tuning.sample_rate)
        self.report = Transmission(complete=None if outbox is None else False)
        self._gain, self._undelivered = gains[0], None
        # First calls are slow, and must not be made against the clock.
        find_beacon(Beacon(0).waveform(self.sent.users)[None], self.sent.users)
        self._frames(random_payloads(cell, 0, 1))

    def run(self, beacons: bool, seconds: float, watch: Callable[[float], object] = float) -> None:
        """Until the time, the file or the experiment ends. ``watch`` gets the seconds so far."""
        radio, schedule, rate = self.radio, self.schedule, self.radio.tuning.sample_rate
        began = heard = radio.now()
        due = None
        while (now := radio.now()) - began < seconds * rate and not self.report.complete:
            watch((now - began) / rate)
            if not beacons:
                cycle = (now + schedule.lead // 2) // schedule.cycle + 1
                self._burst(cycle, cycle * schedule.cycle, 0.0)
                if self.outbox is not None:
                    self.report.complete = self.outbox.all_sent and self._undelivered is None
            elif (found := self._beacon(due)) is None:
                self.report.missed_beacons, due = self.report.missed_beacons + 1, None
                patience = _FIRST_PATIENCE if heard == began else _PATIENCE
                if now - heard > patience * rate:
                    raise RadioError(
                        f"no beacon for {patience:g} s; see ncma capture --beacon-gain"
                    )
            else:
                beacon, heard, offset = found
                if not self._follow(beacon):
                    return
                self.report.frequency_offset_hz, due = (
                    round(offset * rate, 1),
                    heard + schedule.cycle,
                )
                self._burst(beacon.cycle, heard, offset)

    def _beacon(self, due: int | None) -> tuple[Beacon, int, float] | None:
        length, lead = beacon_layout(self.sent.users).length + 2 * _DOUBT, self.schedule.lead
        if due is None:
            block = listen(self.radio, self.radio.now() + lead // 2, self.schedule.cycle + length)
        else:
            block = listen(self.radio, due - _DOUBT - self._settle(), length + self._settle())
        if (found := find_beacon(block.samples, self.sent.users)) is None:
            return None
        beacon, start, offset = found
        if due is not None:
            return beacon, block.time + start, offset
        # The search took too long to use this beacon, so wait for one that can still be heard.
        cycles = (self.radio.now() + lead - block.time - start) // self.schedule.cycle + 1
        return self._beacon(block.time + start + cycles * self.schedule.cycle)

    def _settle(self) -> int:
        return min(
            round(self.rig.settle_seconds * self.radio.tuning.sample_rate), self.schedule.lead // 4
        )

    def _follow(self, beacon: Beacon) -> bool:
        """Do as a beacon says. Returns whether there is more to send."""
        if beacon.point == FINISHED:
            return False
        if (gain := self.gains[min(beacon.point, len(self.gains) - 1)]) != self._gain:
            self.radio.set_tx_gain(gain)
            self._gain = gain
        if self.outbox is not None:
            if not any(self.report.bursts.values()) and any(beacon.acknowledged[self.user]):
                raise RadioError("the base station already holds a file of this user; restart it")
            self.outbox.acknowledge(beacon.acknowledged[self.user])
            self.report.complete = self.outbox.acknowledged
        return not self.report.complete

    def _burst(self, cycle: int, time: int, offset: float) -> None:
        schedule, tuning = self.schedule, self.radio.tuning
        payload = random_payloads(self.cell, cycle, schedule.slots)
        if self.outbox is not None:
            first = first_streams(self.sent.scheme)[self.user]
            if self._undelivered is None:
                self._undelivered = self.outbox.payloads(schedule.slots)
            own = torch.from_numpy(self._undelivered)
            payload[:, first : first + own.shape[1]] = own
        frames = self._frames(payload)
        turn = np.exp(2j * math.pi * offset * np.arange(frames.shape[1])).astype(np.complex64)
        # One oscillator makes both clocks, so the carrier's offset also gives that of the samples.
        pace = 1 - offset * tuning.sample_rate / tuning.frequency
        starts = np.rint(
            (schedule.lead + schedule.period * np.arange(schedule.slots)) * pace
        ).astype(int)
        burst = np.zeros(starts[-1] - starts[0] + frames.shape[1], np.complex64)
        windows = np.lib.stride_tricks.sliding_window_view(burst, frames.shape[1], writeable=True)
        windows[starts - starts[0]] = frames * (AMPLITUDE * turn)
        delivery = self.radio.send(burst, time + int(starts[0]) - self.rig.delay_samples)
        self.report.bursts[delivery] += 1
        if delivery == "sent":
            self.report.slots, self._undelivered = self.report.slots + schedule.slots, None

    @torch.no_grad()
    def _frames(self, payload: Tensor) -> np.ndarray:
        layout = self.sent.layout
        symbols = payload_symbols(payload, self.sent.scheme, layout=layout)[:, self.user, None]
        return modulate_frame(symbols, layout, self.user)[:, 0].numpy()
