"""From slots to counts: each batch goes through every system's receiver, and into its counter."""

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ncma_torch._constants import indices
from ncma_torch._precision import own_precision
from ncma_torch.coding.packet_check import CHECK_BYTES
from ncma_torch.coding.streams import xor_streams
from ncma_torch.demapping.dynamic_range import in_range
from ncma_torch.experiments.counting.hindsight import hindsight
from ncma_torch.experiments.counting.mac_pass import MacPass
from ncma_torch.experiments.counting.results import Point, with_efficiency
from ncma_torch.experiments.counting.signal_report import SignalReport
from ncma_torch.experiments.counting.slot_log import SlotLog
from ncma_torch.experiments.counting.tally import Tally
from ncma_torch.experiments.counting.verdicts import judge
from ncma_torch.experiments.settings.borrowing import evaluating
from ncma_torch.experiments.settings.systems import System
from ncma_torch.experiments.sources.batch import SlotBatch
from ncma_torch.mac.acknowledged import Hindsight
from ncma_torch.mac.mac_bridging import MacDecoder
from ncma_torch.mac.phy_bridging import Packets
from ncma_torch.ofdm.front_end import Slots
from ncma_torch.ofdm.observation import Observation
from ncma_torch.receivers.ncma import NcmaReceiver

Listener = Callable[[Slots, Packets], object]


@dataclass(frozen=True)
class Outcome:
    """The PHY's part of one batch, small enough to pass between ranks."""

    tally: Tally
    packets: np.ndarray
    basis: np.ndarray
    senders: list[int] | None = None
    hindsight: dict[int, Hindsight] | None = None
    starts: np.ndarray | None = None
    missed: bool = False


class Counter:
    """One system's counts. Any rank may :meth:`receive` batches; :meth:`count` is in order.

    Args:
        efficiency: the bit/s/Hz that one packet a slot comes to.
        mac: with it, messages are counted too, and ``window`` old slots are kept for them.
        log: with it, the point holds the outcome of each slot.
    """

    def __init__(
        self,
        system: System,
        efficiency: float,
        mac: MacDecoder | None = None,
        window: int = 0,
        log: SlotLog | None = None,
    ) -> None:
        self.system, self.window, self.tally = system, window, Tally(system.receiver.scheme)
        self._mac = None if mac is None else MacPass(self.tally, mac, window)
        self._efficiency, self._log = efficiency, log
        self._llr: Tensor | None = None  # Of the last whole frames.

    def receive(self, batch: SlotBatch) -> tuple[Packets, Outcome]:
        system, receiver, sent = self.system, self.system.receiver, batch.payload
        tally, began, later = Tally(receiver.scheme), time.perf_counter(), {}
        with evaluating(receiver):
            seen = self._shown(batch.observation)
            if system.told is not None and sent is not None:
                packets = system.told(seen, sent, receiver)
            elif batch.symbols is not None and type(receiver) is NcmaReceiver:
                # Its demapper sees whole frames, as in training, and each packet takes its LLRs.
                if batch.uncoded is not None:
                    self._llr = self._first_llr(batch.uncoded[0])
                assert self._llr is not None
                packets = receiver._decode(self._llr[:, :, batch.symbols], seen.cover)
            else:
                self._llr, packets = None, receiver(seen)
            if sent is not None and self.window:
                later = hindsight(receiver, seen, packets, sent, batch.found)
            seconds, wrong = time.perf_counter() - began, None
            if batch.uncoded is not None:
                frames, bits = batch.uncoded
                llr = self._first_llr(frames) if self._llr is None else self._llr
                if llr is not None:
                    right = xor_streams(bits, indices(receiver.scheme.equations, bits.device))
                    wrong = (llr < 0) != right
        verdicts, began = judge(packets, batch, wrong), time.perf_counter()
        verdicts = verdicts.cpu()  # On a GPU, this is where the receiver's time is spent.
        tally.seconds = batch.seconds + seconds + time.perf_counter() - began
        counts = tally.add(verdicts)
        tally.false_slots, active = batch.false_slots, verdicts.active
        senders = (
            active.byte().argmax(1).tolist() if system.in_turns and active is not None else None
        )
        basis = verdicts.of_all(verdicts.basis.numpy())
        starts = None if verdicts.starts is None else verdicts.starts.numpy()
        return packets, Outcome(tally, counts, basis, senders, later, starts)

    def count(self, outcome: Outcome) -> None:
        self.tally.merge(outcome.tally)
        mac = self._mac
        messages = mac.add(outcome.basis, outcome.senders, outcome.hindsight) if mac else None
        if self._log is not None:
            self._log.add(outcome.packets, messages, outcome.starts, outcome.missed)

    def miss(self, frames: np.ndarray, labelled: bool) -> None:
        """Count slots that were sent after the last one that was found, given their frames."""
        tally, slots = Tally(self.tally.scheme), len(frames)
        counts = tally.add_missed(
            slots, 8 * (self.system.receiver.packet_bytes - CHECK_BYTES) * labelled, frames
        )
        basis = np.zeros((slots, len(tally.scheme.streams)), np.int64)
        self.count(Outcome(tally, counts, basis, missed=True))

    def point(self, **labels: Any) -> Point:
        labels.setdefault("system", self.system.name)
        labels["outcomes"] = self._log and self._log.packed()
        labels["packet_bytes"] = self.system.receiver.packet_bytes
        point = self.tally.point(**labels, receiver=self.system.kind)
        return with_efficiency(point, self._efficiency)

    def _first_llr(self, frames: Observation) -> Tensor | None:
        with own_precision(frames.y.device):
            return self.system.receiver._first_llr(in_range(self._shown(frames)))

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
        del batch  # The next one takes its memory.
