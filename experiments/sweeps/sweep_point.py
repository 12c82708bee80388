"""One point of a sweep: the PHY in seeded batches on any rank, then one MAC pass in order."""

import functools
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch

from ncma_torch.coding.streams import data_symbols
from ncma_torch.experiments.counting.mac_pass import MacPass
from ncma_torch.experiments.counting.results import Point
from ncma_torch.experiments.counting.tally import Tally
from ncma_torch.experiments.ranks import Ranks
from ncma_torch.experiments.recordings.revisiting import hindsight
from ncma_torch.experiments.seeds import seeded
from ncma_torch.experiments.settings.devices import open_device, samples_at_once
from ncma_torch.experiments.sweeps.link import Link
from ncma_torch.experiments.sweeps.simulation_config import SimulationConfig, Task
from ncma_torch.mac.acknowledged import Hindsight
from ncma_torch.receivers.iterative import interference_free

_SAMPLES_AT_ONCE = 250 * 22 * 80 * 2  # On all antennas: 250 slots with the default settings.


@dataclass(frozen=True)
class Outcome:
    """The PHY's part of one batch."""

    tally: Tally
    basis: np.ndarray
    senders: list[int] | None
    hindsight: dict[int, Hindsight]


class PointSimulation:
    def __init__(self, task: Task, config: SimulationConfig, link: Link) -> None:
        self.task, self.config, self.link = task, config, link
        curve, self.device = task.curve, open_device(config.device)
        self.receiver = curve.build(
            task.receiver,
            link.scheme,
            curve.packet_bytes,
            task.snr_db,
            simulated=True,
            device=self.device,
        )
        cost = 80 * data_symbols(curve.packet_bytes) * max(curve.antennas, 2)
        self.batch = config.batch or max(1, samples_at_once(self.device, _SAMPLES_AT_ONCE) // cost)

    def run(self, ranks: Ranks, progress: Callable[[int], object]) -> Point:
        """The rule to stop is tried after each batch in order, so ranks do not change counts."""
        task, tally = self.task, Tally(self.receiver.scheme)
        mac = MacPass(tally, task.curve.message_packets, task.curve)
        done, first, self.batch = False, 0, min(ranks.gather(lambda: self.batch))
        while not done:
            for outcome in ranks.gather(functools.partial(self._phy, first + ranks.rank)):
                if outcome is not None and not done:
                    tally.merge(outcome.tally)
                    mac.add(outcome.basis, outcome.senders, outcome.hindsight)
                    done = self._enough(tally)
            first += ranks.count
            progress(tally.slots)
        return tally.point(
            receiver=task.receiver, system=task.system, case=task.case, snr_db=list(task.snr_db)
        )

    def _phy(self, number: int) -> Outcome | None:
        first = number * self.batch
        slots = min(self.batch, self.config.most_slots - first)
        if slots <= 0:
            return None
        snr, name, active, senders = (
            torch.tensor(self.task.snr_db, device=self.device),
            self.task.receiver,
            None,
            None,
        )
        if name == "tdma":
            turn = torch.arange(first, first + slots, device=self.device) % len(snr)
            active, senders = (
                turn[:, None] == torch.arange(len(snr), device=self.device),
                turn.tolist(),
            )
        # The seed ignores the SNR and the receiver, so all curves meet the same slots.
        draw = self.link.draw(
            slots,
            snr,
            seeded(self.config.seed, number, device=self.device),
            active,
            name in ("perfect", "interference-free"),
        )
        tally, began = Tally(self.receiver.scheme), time.perf_counter()
        seen, sent = draw.observation, draw.payload[draw.found]
        free = name == "interference-free"
        settings = self.receiver.scheme, self.receiver.packet_bytes
        found = interference_free(seen, sent, *settings) if free else self.receiver(seen)
        later = (
            hindsight(self.receiver, seen, found, sent, draw.found.tolist())
            if self.task.curve.window
            else {}
        )
        packets = found.map(lambda t: t.new_zeros(slots, *t.shape[1:]).index_copy(0, draw.found, t))
        basis = packets.basis.numpy(force=True).astype(np.int16)
        tally.seconds = draw.seconds + time.perf_counter() - began
        tally.add(packets, draw.payload, active)
        tally.missed_slots, tally.false_slots = slots - len(draw.found), draw.false_slots
        return Outcome(tally, basis, senders, later)

    def _enough(self, tally: Tally) -> bool:
        stop = self.config
        if tally.slots >= stop.most_slots or (stop.errors and tally.lost() >= stop.errors):
            return True
        if stop.interval is None:
            return False
        low, high = tally.total().interval["mac"]
        return high - low <= stop.interval
