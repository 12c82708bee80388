"""The points of a sweep that meet the same slots, which are drawn and estimated once for all."""

import functools
import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace

import torch

from ncma_torch._transfer import upload
from ncma_torch.channel.ideal import MAX_SNR_DB
from ncma_torch.coding.streams import encode_streams
from ncma_torch.experiments.counting.results import Point
from ncma_torch.experiments.counting.slot_log import SlotLog, slots_kept
from ncma_torch.experiments.pipeline import Counter, Outcome
from ncma_torch.experiments.ranks import Ranks
from ncma_torch.experiments.seeds import seeded
from ncma_torch.experiments.settings.devices import samples_at_once
from ncma_torch.experiments.settings.hashing import hash_of
from ncma_torch.experiments.settings.held_state import is_path
from ncma_torch.experiments.settings.systems import System
from ncma_torch.experiments.sources.simulated import Link, LinkSettings
from ncma_torch.experiments.sweeps.curves import Curve
from ncma_torch.experiments.sweeps.simulation_config import SimulationConfig

_SAMPLES_AT_ONCE = 250 * 22 * 80 * 2  # On all antennas: 250 slots with the default settings.


@dataclass(frozen=True, eq=False)
class Task:
    """One point to simulate. ``boost_db`` raises the power of every slot that a user sends in."""

    link: Link
    snr: tuple[float, ...]
    system: System
    curve: Curve
    name: str
    case: str | None
    boost_db: float = 0.0

    @property
    def key(self) -> tuple[str, str | None, tuple[float, ...]]:
        return self.name, self.case, self.snr

    @property
    def slots_met(self) -> str:
        """Equal for tasks that meet the same slots, but for the levels. Files count by contents."""
        named = {"channel": self.curve.channel, "layout": self.curve.layout}
        files = {k: hash_of(v) for k, v in named.items() if isinstance(v, str) and is_path(v)}
        curve = self.curve.model_copy(update=files)
        settings = curve.model_dump_json(include=set(LinkSettings.model_fields))
        return hashlib.sha256(
            f"{settings} {self.system.in_turns} {self.boost_db}".encode()
        ).hexdigest()[:8]

    @property
    def ebn0(self) -> list[float]:
        return [round(s - rate, 6) for s, rate in zip(self.snr, self.curve.rates_db(), strict=True)]


class SharedSlots:
    """The PHY runs in seeded batches on any rank, and all ranks count them in order."""

    def __init__(
        self, tasks: list[Task], points: int, config: SimulationConfig, device: torch.device
    ) -> None:
        """``points`` are those of the whole sweep, which share the room for outcomes."""
        self.first, self.config, self.device = tasks[0], config, device
        self.going: dict[Task, Counter] = {}
        sent, layout = self.first.link.sent, self.first.link.layout
        link = self.first.slots_met
        for task in tasks:
            mac = task.curve.mac_decoder(task.system.receiver.scheme, task.curve.message_packets)
            log = SlotLog(limit=slots_kept(points, len(task.snr)), link=link)
            self.going[task] = Counter(task.system, sent.efficiency, mac, task.curve.window, log)
        # The training of a wide grid outweighs its few data symbols.
        samples = max(layout.length - layout.training_length, layout.training_length // 2)
        cost = samples * max(self.first.curve.antennas, 2)
        self.batch = config.batch or max(1, samples_at_once(device, _SAMPLES_AT_ONCE) // cost)

    def run(
        self, ranks: Ranks, finish: Callable[[Task, Point], None], progress: Callable[[int], None]
    ) -> None:
        """The rule to stop is tried after each batch in order, so ranks do not change counts."""
        number, self.batch = ranks.rank, min(ranks.gather(lambda: self.batch))
        while self.going:
            tasks = list(self.going)
            for outcomes in ranks.gather(functools.partial(self._receive, number)):
                for task, outcome in zip(tasks, outcomes, strict=False):
                    if (counter := self.going.get(task)) is not None:
                        counter.count(outcome)
                        if self.config.reached(counter.tally):
                            del self.going[task]
                            labels = {"system": task.name, "case": task.case, "snr_db": task.snr}
                            finish(
                                task,
                                counter.point(
                                    **labels, ebn0_db=task.ebn0, sample_rate=task.curve.sample_rate
                                ),
                            )
            number += ranks.count
            progress(sum(counter.tally.slots for counter in self.going.values()))

    def _receive(self, number: int) -> list[Outcome]:
        first, device, active = number * self.batch, self.device, None
        if (slots := min(self.batch, self.config.most_slots - first)) <= 0:
            return []
        snr = torch.tensor(self.first.snr, device="cpu") + self.first.boost_db
        snr = upload(snr.clamp(max=MAX_SNR_DB) if self.first.boost_db else snr, device)
        if self.first.system.in_turns:
            turn = torch.arange(first, first + slots, device=device) % len(snr)
            active = turn[:, None] == torch.arange(len(snr), device=device)
        # The seed ignores the SNR, so all points meet the same fading.
        generator = seeded(self.config.seed, number, device=device)
        batch = self.first.link.draw(slots, snr, generator, active)
        outcomes = []
        for task, counter in self.going.items():
            seen = batch(counter.system.perfect)
            if task.curve.counts_uncoded and seen.payload is not None:
                bits = encode_streams(seen.payload, task.link.scheme, layout=task.link.layout)
                seen = replace(seen, uncoded=(seen.observation, bits))
            outcomes.append(counter.receive(seen)[1])
        return outcomes
