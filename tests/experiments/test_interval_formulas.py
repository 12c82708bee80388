"""Each kind of 95% interval in a result, against SciPy or its formula."""

import math
from unittest.mock import patch

import numpy as np
import pytest
import torch
from scipy import optimize, stats

import ncma_torch as nt
from ncma_torch.experiments import evaluate, simulate, simulate_access, synthesize
from support.watching import calls_of

Z = stats.norm.ppf(0.975)


def wilson(count, total):
    return pytest.approx(tuple(stats.binomtest(count, total).proportion_ci(0.95, "wilson")), 1e-6)


def assert_wilson(rate):
    assert rate.rate == pytest.approx(rate.errors / rate.total)
    assert rate.interval == wilson(rate.errors, rate.total)


def matching_wilson(mean, variance, slots, most):
    """The shares that a score test accepts, with as many tries as give this variance a slot."""
    share = mean / most
    tries = slots * (slots * share * (1 - share) + 1) / (slots * variance / most**2 + 1)

    def score(p):
        return (share - p) ** 2 - Z**2 * p * (1 - p) / tries

    ends = optimize.brentq(score, 0, share), optimize.brentq(score, share, 1)
    return pytest.approx([most * end for end in ends], 1e-6)


def simulated(**settings):
    """A point, and the packets of each of its slots."""
    with calls_of(nt.Receiver) as calls:
        (point,) = simulate(packet_bytes=16, window=0, **settings).points
    valid = torch.cat([call.output.valid for call in calls])
    direct = torch.cat([call.output.direct for call in calls])
    assert len(valid) == point.slots
    return point, {"mud": direct.numpy(), "phy": valid.numpy()}


@pytest.mark.parametrize("snr_db", [-30, -1, 30])
def test_error_rates_and_a_user_of_one_stream_have_wilsons_interval(snr_db):
    point, _ = simulated(snr=f"all={snr_db}", slots=150)
    for rate in point.equations.values():
        assert rate.total == 150
        assert_wilson(rate)
    for stage in "mud", "phy":
        assert point.users["A"].interval[stage] == wilson(point.users["A"].packets[stage], 150)


def test_throughput_takes_the_variance_between_slots():
    point, packets = simulated(snr="all=-1", slots=600, batch=250)
    for result, streams in (point, slice(4)), (point.users["C"], slice(2, 4)):
        for stage, source in ("mud", "mud"), ("phy", "phy"), ("mac", "phy"):
            known = packets[source][:, streams]
            mean, counts = result.throughput[stage], known.sum(1)
            expected = matching_wilson(mean, counts.var(), 600, known.shape[1])
            assert result.interval[stage] == expected
        counts = packets["phy"][:, streams].sum(1)
        normal = stats.norm.interval(0.95, counts.mean(), stats.sem(counts))
        assert np.ptp(result.interval["phy"]) == pytest.approx(np.ptp(normal), rel=0.03)


@pytest.mark.parametrize("blocks", [8, 20])
def test_from_1000_slots_on_the_mac_takes_the_variance_between_blocks(blocks):
    # A lone user's messages advance by one with each packet.
    point, packets = simulated(scheme="bpsk", channel="rayleigh", snr=[-3], slots=125 * blocks)
    progress = packets["phy"].reshape(blocks, 125).sum(1)
    variance = progress.var(ddof=3) / 125
    assert point.interval["mac"] == matching_wilson(
        point.throughput["mac"], variance, point.slots, 1
    )
    student = stats.t.interval(0.95, blocks - 1, scale=stats.sem(progress / 125))
    assert np.ptp(point.interval["mac"]) == pytest.approx(np.ptp(student), rel=0.04)


def test_the_rates_of_an_evaluation_and_of_its_totals(tmp_path):
    made = synthesize([], tmp_path / "take", slots=20, snr="all=6")
    result = evaluate(made.recording, antennas=1)
    (total,) = result.totals
    assert total.slots == 40
    for rate in result.points[0].equations.values():
        assert rate.uncoded.total == 20 * 22 * 48
        assert_wilson(rate)


@pytest.fixture(scope="module")
def access():
    """A result, and the trials that it counts."""
    outcomes, run = [], nt.RandomAccess.__call__

    def noted(*arguments, **keywords):
        outcomes.append(run(*arguments, **keywords))
        return outcomes[-1]

    with patch.object(nt.RandomAccess, "__call__", noted):
        result = simulate_access(snr=[0, 1, 2, 3], modulations="thresholds", trials=60, slots=100)
    return result, next(outcome for outcome in outcomes if len(outcome.admitted) == 60)


def test_the_rates_of_contention(access):
    rates = access[0].contention.rates
    assert rates["first_round_collision"].errors > 0
    for rate in rates.values():
        assert_wilson(rate)


def test_the_means_of_contention_take_trials_as_independent(access):
    result, outcome = access
    assert outcome.admitted.all()
    error = outcome.snr_db - torch.arange(4)
    for name, values in {
        "delay_slots": outcome.delay,
        "attempts": outcome.attempts,
        "snr_error_db": error,
        "snr_absolute_error_db": error.abs(),
    }.items():
        trials = values.double().mean(1).numpy()
        expected = stats.norm.interval(0.95, trials.mean(), stats.sem(trials))
        assert result.contention.means[name].interval == pytest.approx(expected, 1e-5)


def test_the_margins_of_a_plans_groups_add_in_quadrature(access):
    plans = access[0].plans
    assert len(plans["tdma"].groups) == 4
    for plan in plans.values():
        shares = np.array([group.share for group in plan.groups])
        means = np.array([group.throughput for group in plan.groups])
        margins = np.array([group.interval for group in plan.groups]) - means[:, None]
        below, above = (math.sqrt(shares**2 @ side**2) for side in margins.T)
        assert plan.interval == pytest.approx((shares @ means - below, shares @ means + above))
