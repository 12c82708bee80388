"""Over many runs, each kind of 95% interval holds the long-run value about 95 times in 100.

The PHY's outcomes are independent between slots, so runs are drawn from one large pool of them.
"""

import numpy as np
import pytest
import torch

import ncma_torch as nt
from ncma_torch.experiments.counting.mac_pass import MacPass
from ncma_torch.experiments.counting.tally import Tally
from ncma_torch.experiments.counting.verdicts import judge
from ncma_torch.experiments.sources.batch import SlotBatch
from ncma_torch.experiments.sweeps.simulation_config import SimulationConfig
from support.signals import collision

POOL = 5000


@pytest.fixture(scope="module", params=[0, 2])
def pool(request):
    scheme, payload, seen = collision(
        "sr-ncma", request.param, POOL, torch.Generator().manual_seed(1), channel="balanced"
    )
    packets = nt.NcmaReceiver(scheme)(seen)

    def run(stop, generator, rows=None):
        tally = Tally(scheme)
        mac = MacPass(tally, nt.MacDecoder(scheme), 0)
        while not stop.reached(tally):
            count = min(250, stop.most_slots - tally.slots)
            chosen = torch.randint(POOL, (count,), generator=generator)
            chosen = chosen if rows is None else rows[tally.slots :][:count]
            batch = SlotBatch(count, seen[:0], torch.arange(count), payload[chosen])
            tally.add(judge(packets[chosen], batch))
            mac.add(packets.basis[chosen].numpy())
        point = tally.point(system="", receiver="")
        return np.array(
            [
                [
                    *([each.throughput[s], *each.interval[s]] for s in ("mud", "phy", "mac")),
                    *([rate.rate, *rate.interval] for rate in (each.per, each.ber)),
                ]
                for each in (point, *point.users.values())
            ]
        )

    every = torch.randperm(8 * POOL, generator=torch.Generator().manual_seed(2)) % POOL
    return run, run(SimulationConfig(slots=8 * POOL), None, every)[..., 0]


@pytest.mark.parametrize(
    ("stop", "runs"),
    [
        (SimulationConfig(slots=100), 200),
        (SimulationConfig(), 25),
        (SimulationConfig(errors=20), 60),
        (SimulationConfig(interval=0.12), 60),
    ],
    ids=["100 slots", "default", "errors", "interval"],
)
def test_coverage(pool, stop, runs, generator):
    run, truth = pool
    found = np.stack([run(stop, generator) for _ in range(runs)])
    held = (found[..., 1] <= truth) & (truth <= found[..., 2])
    slack = 0.02 + 2 * (0.05 * 0.95 / runs) ** 0.5
    assert held.mean((0, 1)).min() >= 0.95 - slack, held.mean((0, 1))
    assert 0.92 <= held.mean() <= 0.99
