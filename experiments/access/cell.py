"""A cell's throughput when grouped, and under the baselines."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence

import torch

from ncma_torch.experiments.access.config import AccessConfig
from ncma_torch.experiments.access.results import GroupResult, Plan
from ncma_torch.experiments.counting.results import Point
from ncma_torch.experiments.seeds import seeded
from ncma_torch.experiments.sweeps.simulation import simulate
from ncma_torch.mac.grouping import MODULATIONS, group_users, sic_pairs

_STREAMS = dict(zip(MODULATIONS, (1, 2, 4), strict=True))
_MAX_STREAMS = 8

Users = tuple[int, ...]
Choice = tuple[str, ...]


def compare_plans(
    config: AccessConfig,
    estimates: Mapping[int, float],
    progress: Callable[[int, int], object] | None = None,
) -> dict[str, Plan]:
    """Serve the users whose SNRs were estimated. Each brings an equal share of time to its group.

    Groups are formed from the estimates, and simulated at the true SNRs.
    """
    names, snr = list(estimates), list(estimates.values())
    jobs: list[tuple[str, str, Users, Choice | None]] = [
        ("grouped", group.kind, group.users, None if config.searches else group.modulations)
        for group in group_users(snr, config.thresholds())
    ]
    jobs += [("tdma", "tdma", (user,), None) for user in range(len(snr))]
    for name in ("sic", "mmse-sic"):
        jobs += [(name, name if len(p) > 1 else "tdma", p, None) for p in sic_pairs(snr)]

    plans: dict[str, list[GroupResult]] = {}
    for done, (plan, receiver, members, choice) in enumerate(jobs, 1):
        users = tuple(names[member] for member in members)
        choice = choice or _best_modulations(config, receiver, users)
        point = _run(config, receiver, users, choice, config.slots, "measure")
        plans.setdefault(plan, []).append(
            GroupResult(
                receiver=receiver,
                users=list(users),
                modulations=list(choice),
                share=len(users) / len(names),
                slots=point.slots,
                packets=point.packets["mac"],
                throughput=point.throughput["mac"],
                interval=point.interval["mac"],
                user_throughput=[user.throughput["mac"] for user in point.users.values()],
            )
        )
        if progress:
            progress(done, len(jobs))
    return {name: _pooled(groups) for name, groups in plans.items()}


def _best_modulations(config: AccessConfig, receiver: str, users: Users) -> Choice:
    """By short runs of their own, so that a lucky draw does not enter the reported figure."""

    def ceiling(choice: Choice) -> int:
        return sum(_STREAMS[name] for name in choice)

    choices = sorted(itertools.product(MODULATIONS, repeat=len(users)), key=ceiling, reverse=True)
    best, most = choices[-1], 0.0
    for choice in choices:
        if most < ceiling(choice) <= _MAX_STREAMS:
            point = _run(config, receiver, users, choice, max(config.slots // 5, 50), "search")
            if point.throughput["phy"] > most:
                best, most = choice, point.throughput["phy"]
    return best


def _run(
    config: AccessConfig, receiver: str, users: Users, choice: Choice, slots: int, purpose: str
) -> Point:
    seed = int(torch.randint(1 << 62, (), generator=seeded(config.seed, purpose, users)))
    return simulate(
        scheme=",".join(choice),
        code=config.code,
        packet_bytes=config.packet_bytes,
        layout=config.layout,
        receiver=receiver,
        snr=[config.snr[user] for user in users],
        channel=config.channel,
        antennas=config.antennas,
        list_size=config.list_size,
        slots=slots,
        seed=seed,
        alone=True,
    ).points[0]


def _pooled(groups: Sequence[GroupResult]) -> Plan:
    """The groups are independent, so their margins on each side add in quadrature."""
    total = sum(g.share * g.throughput for g in groups)
    below, above = (
        math.hypot(*(g.share * (g.interval[side] - g.throughput) for g in groups))
        for side in (0, 1)
    )
    return Plan(
        groups=list(groups),
        throughput=total,
        interval=(max(total - below, 0), total + above),
        worst_user=min(g.share * min(g.user_throughput) for g in groups),
    )
