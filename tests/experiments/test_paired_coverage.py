"""Paired, pooled and gain intervals hold the truth about 95 times in 100."""

import numpy as np
import pytest
from scipy.stats import norm

from ncma_torch.experiments import Result, simulate
from ncma_torch.experiments.counting.summary import comparison
from support.outcomes import evaluation, point, receive, recording, sweep


def share(margin):
    return norm.cdf(margin / np.sqrt(0.7**2 + 0.5**2 + 0.5**2 + 0.15**2))


def paired(rows, measure="phy", names=("new", "old")):
    (row,) = rows.differences(*names, measure, False)
    return row["low"], row["high"], row["difference"]


def check(intervals, truth, slack=1.5):
    """They hold it often enough, and are at most ``slack`` times as wide as they must be."""
    low, high, value = np.array(intervals).T
    held = np.mean((low <= truth) & (truth <= high))
    assert held >= 0.95 - 2.5 * np.sqrt(0.05 * 0.95 / len(low))
    assert np.median(high - low) < slack * 2 * 1.96 * value.std()


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize(("slots", "limit"), [(100, 100), (600, 50)], ids=["slots", "blocks"])
def test_a_sweep(slots, limit, rng):
    results = (sweep(rng, [0], slots, 0.1, 0.5, limit) for _ in range(100))
    check([paired(comparison(each)) for each in results], 2 * (share(0.6) - share(0.5)))


def test_runs_of_different_lengths(rng):
    found = []
    for _ in range(100):
        new, old = receive(rng, 400, 0.5, 0.1)
        result = Result(config={}, points=[point(new[:100], "new"), point(old, "old")])
        found.append(paired(comparison(result), "per"))
    check(found, share(0.5) - share(0.6))


def test_one_recording_with_draws_of_noise_and_choices_of_antennas(rng):
    rows = [comparison(evaluation([recording(rng, 20, 0.5, 0.6, 8, 2)])) for _ in range(80)]
    found = [paired(each) for each in rows]
    spread = np.sqrt(1 + 0.3**2 / 1.0125)
    check(found, 2 * (share(1.1 / spread) - share(0.5 / spread)))


@pytest.fixture(scope="module")
def days():
    """Recordings of 10 to 100 frames, whose level and lead vary from day to day."""
    rng = np.random.default_rng(1)
    return [
        recording(rng, int(10 ** (1 + size)), 0.4 * a, 0.2 + 0.1 * b, 2, levels=(-4, 4))
        for size, (a, b) in zip(rng.random(60), rng.normal(size=(60, 2)), strict=True)
    ]


@pytest.mark.parametrize(("count", "runs"), [(6, 250), (20, 30)])
def test_pooled_rows_their_differences_and_gains(count, runs, days, rng):
    packets, slots = np.sum([[(p.packets["phy"], p.slots) for p in day] for day in days], 0).T
    rates, rows, differences, gains = packets / slots, [], [], []
    for run in range(runs):
        whole = comparison(evaluation([days[i] for i in rng.integers(len(days), size=count)]))
        pooled, row = whole.pools[2].point, whole.differences("new", "old", "phy", False)[1]
        rows.append((*pooled.interval["phy"], pooled.throughput["phy"]))
        differences.append((row["low"], row["high"], row["difference"]))
        if run < 60:  # These take longest.
            (gain,) = whole.gains("new", "old", "phy", 1.05)
            gains.append((*gain.interval, gain.gain_db))
    check(rows, rates[2])
    check(differences, rates[2] - rates[3])
    check(gains, np.interp(1.05, rates[1::2], [-4, 4]) - np.interp(1.05, rates[::2], [-4, 4]))


def test_the_gain_of_a_sweep_whose_levels_share_their_slots(rng):
    levels, found = np.array([0.0, 6.0]), []
    for _ in range(80):
        (gain,) = comparison(sweep(rng, levels, [200, 600], 0.4)).gains("new", "old", "per", 0.15)
        found.append((*gain.interval, gain.gain_db))
    old, new = (
        np.interp(-np.log(0.15), -np.log(1 - share(levels / 4 + lead)), levels) for lead in (0, 0.4)
    )
    check(found, old - new)


def test_real_receivers():
    settings = {"scheme": "ncma-two-user", "snr": "all=-4", "packet_bytes": 16, "slots": 100}
    names = "ncma", "mmse-sic"
    runs = [comparison(simulate(receiver=names, seed=seed, **settings)) for seed in range(40)]
    for measure, slack in ("phy", 1.5), ("mac", 1.8):  # So short a run has only eight blocks.
        found = [paired(each, measure, names) for each in runs]
        check(found, np.mean(found, 0)[2], slack)
