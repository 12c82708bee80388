"""The one way from slots to counts: each batch of a source goes to every system's counter."""

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from ncma_torch._constants import indices
from ncma_torch.coding.packet_check import CHECK_BYTES
from ncma_torch.coding.streams import xor_streams
from ncma_torch.experiments.counting.hindsight import hindsight
from ncma_torch.experiments.counting.mac_pass import MacPass
from ncma_torch.experiments.counting.results import Point
from ncma_torch.experiments.counting.signal_report import SignalReport
from ncma_torch.experiments.counting.tally import Tally
from ncma_torch.experiments.settings.parts import evaluating
from ncma_torch.experiments.settings.receivers import System
from ncma_torch.experiments.sources.batch import SlotBatch
from ncma_torch.mac.acknowledged import Hindsight
from ncma_torch.mac.mac_bridging import MacDecoder
from ncma_torch.mac.phy_bridging import Packets
from ncma_torch.ofdm.front_end import Slots
from ncma_torch.ofdm.observation import Observation

Listener = Callable[[Slots, Packets], object]


@dataclass(frozen=True)
class Outcome:
    """The PHY's part of one batch, small enough to pass between ranks."""

    tally: Tally
    basis: np.ndarray
    senders: list[int] | None
    hindsight: dict[int, Hindsight]


class Counter:
    """One system's counts. Any rank may :meth:`receive` batches; :meth:`count` is in order.

    Args:
        mac: with it, messages are counted too, and ``window`` old slots are kept for them.
    """

    def __init__(self, system: System, mac: MacDecoder | None = None, window: int = 0) -> None:
        self.system, self.window, self.tally = system, window, Tally(system.receiver.scheme)
        self._mac = None if mac is None else MacPass(self.tally, mac, window)

    def receive(self, batch: SlotBatch) -> tuple[Packets, Outcome]:
        system, receiver, sent = self.system, self.system.receiver, batch.payload
        tally, began, later = Tally(receiver.scheme), time.perf_counter(), {}
        with evaluating(receiver):
            seen = self._shown(batch.observation)
            if system.told is not None and sent is not None:
                packets = system.told(seen, sent, receiver)
            else:
                packets = receiver(seen)
            if sent is not None and self.window:
                later = hindsight(receiver, seen, packets, sent, batch.found)
            basis = np.zeros((batch.sent, packets.basis.shape[1]), np.int16)
            basis[batch.found.numpy(force=True)] = packets.basis.numpy(force=True)
            tally.seconds = batch.seconds + time.perf_counter() - began
            if batch.uncoded is not None:
                frames, bits = batch.uncoded
                if (llr := receiver._first_llr(self._shown(frames))) is not None:
                    right = xor_streams(bits, indices(receiver.scheme.equations, bits.device))
                    tally.add_uncoded((llr < 0) != right, batch)
        tally.add(packets, batch)
        tally.false_slots, active = batch.false_slots, batch.active
        senders = (
            active.byte().argmax(1).tolist() if system.in_turns and active is not None else None
        )
        return packets, Outcome(tally, basis, senders, later)

    def count(self, outcome: Outcome) -> None:
        self.tally.merge(outcome.tally)
        if self._mac is not None:
            self._mac.add(outcome.basis, outcome.senders, outcome.hindsight)

    def miss(self, frames: np.ndarray, labelled: bool) -> None:
        """Count slots that were sent after the last one that was found, given their frames."""
        tally, slots = Tally(self.tally.scheme), len(frames)
        tally.add_missed(
            slots, 8 * (self.system.receiver.packet_bytes - CHECK_BYTES) * labelled, frames
        )
        self.count(Outcome(tally, np.zeros((slots, len(tally.scheme.streams)), np.int16), None, {}))

    def point(self, **labels: Any) -> Point:
        labels.setdefault("system", self.system.name)
        return self.tally.point(**labels, receiver=self.system.kind)

    def _shown(self, observation: Observation) -> Observation:
        """All systems share a batch, so a user's part gets a copy, which it may write to."""
        return observation.map(torch.clone) if self.system.own else observation


def run(
    batches: Iterable[SlotBatch],
    counters: Sequence[Counter],
    report: SignalReport,
    listeners: Sequence[Listener] = (),
    levels: SignalReport | None = None,
) -> None:
    """Count a recording's batches in one process.

    Args:
        report: takes what the front end measured.
        levels: the users' long-term SNRs; by default those of the slots so far.
    """
    for batch in batches:
        if batch.slots is not None:
            report.add(batch.slots)
        for counter in counters:
            if not batch.sent:
                counter.tally.false_slots += batch.false_slots
                continue
            users = len(counter.tally.scheme.users)
            counter.system = counter.system.at((levels or report).snr_db(users))
            packets, outcome = counter.receive(batch)
            counter.count(outcome)
            for listener in listeners if batch.slots is not None else ():
                listener(batch.slots, packets)  # type: ignore[arg-type]
