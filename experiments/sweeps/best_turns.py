"""The fair orthogonal baseline: turns at the same energy, each with its user's best modulation."""

import math
from dataclasses import replace

import torch

from ncma_torch.experiments.counting.results import Point
from ncma_torch.experiments.ranks import Ranks
from ncma_torch.experiments.seeds import seeded
from ncma_torch.experiments.sources.simulated import Link
from ncma_torch.experiments.sweeps.shared_slots import SharedSlots, Task
from ncma_torch.experiments.sweeps.simulation_config import SimulationConfig
from ncma_torch.modulation.scheme import Scheme
from ncma_torch.receivers.linear import LinearReceiver

_MODULATIONS = ("bpsk", "split-qpsk", "16qam", "64qam")
_TRIAL_SLOTS = 200  # For each user and modulation.


def best_turns(
    task: Task, total: int, config: SimulationConfig, device: torch.device, ranks: Ranks
) -> Task:
    """Short runs of their own pick the modulations, so that no lucky draw enters the result."""
    users, seed = len(task.snr), torch.randint(1 << 62, (), generator=seeded(config.seed, "turns"))
    rule = {"slots": _TRIAL_SLOTS * users, "errors": None, "interval": None, "seed": int(seed)}
    trial, points = config.model_copy(update=rule), list[Point]()
    for modulation in _MODULATIONS:
        slots = SharedSlots([_sending(task, [modulation] * users, device)], total, trial, device)
        slots.run(ranks, lambda _, point: points.append(point), lambda _: None)
    rates = torch.tensor([[user.packets["phy"] for user in p.users.values()] for p in points])
    return _sending(task, [_MODULATIONS[best] for best in rates.argmax(0).tolist()], device)


def _sending(task: Task, modulations: list[str], device: torch.device) -> Task:
    """A user who sends in one slot of N has N times the power there."""
    scheme, old = Scheme(modulations, code=task.link.scheme.code), task.system.receiver
    link = Link(task.link.settings.model_copy(update={"scheme": scheme}), device)
    receiver = LinearReceiver(scheme, "lmmse", old.packet_bytes, list_size=old.list_size)
    boost = 10 * math.log10(len(modulations))
    return replace(task, link=link, system=replace(task.system, receiver=receiver), boost_db=boost)
