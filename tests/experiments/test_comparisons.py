import json
from pathlib import Path

import numpy as np
import pandas
import pytest
from scipy import stats

from ncma_torch import InputError
from ncma_torch.experiments import Result
from ncma_torch.experiments.counting.records import with_efficiency
from ncma_torch.experiments.counting.results import Signal, summarised
from support.outcomes import evaluation, point, receive, recording, sweep

FROZEN = Path(__file__).parents[1] / "frozen"


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="module")
def days():
    rng = np.random.default_rng(1)
    return [recording(rng, 50, rng.normal(), 0.3 + 0.3 * rng.normal()) for _ in range(8)]


def changed(points, **changes):
    return [each.model_copy(update=changes) for each in points]


def ends(table):
    return table[["low", "high"]].to_numpy()[0]


def test_a_difference_is_scipys_paired_one(rng):
    result = sweep(rng, [0], 3000, 0.1)
    new, old = (slots["phy"] for _, slots in result.outcomes().groupby("system"))
    table = result.compare("new", "old")
    assert table["difference"][0] == pytest.approx(new.mean() - old.mean())
    assert ends(table) == pytest.approx(stats.ttest_rel(new, old).confidence_interval(), abs=2e-4)
    assert ends(result.compare("old", "new")) == pytest.approx(-ends(table)[::-1])
    assert ends(result.compare("new", "old", "per")) == pytest.approx(-ends(table)[::-1] / 2)


def test_systems_that_never_differed_still_might(rng):
    right = receive(rng, 100, 0, 0)[0]
    table = Result(config={}, points=[point(right, "a"), point(right, "b")]).compare("a", "b")
    assert table["difference"][0] == 0
    assert ends(table) == pytest.approx([-2 * 3 / 100, 2 * 3 / 100], rel=0.1)  # The rule of three.


def test_points_without_outcomes_are_compared_unpaired(rng):
    result = sweep(rng, [0], 500, 0.1)
    older = result.model_copy(update={"points": changed(result.points, outcomes=None)})
    table = older.compare("new", "old")
    assert table["rests_on"][0] == "500 slots, not paired"
    assert np.ptp(ends(table)) > 2 * np.ptp(ends(result.compare("new", "old")))


def test_levels_are_matched_between_other_numbers_of_users(rng):
    new, old = sweep(rng, [0], 20, 0.1).points
    one = old.model_copy(update={"users": {"A": old.users["A"]}, "snr_db": [0.0], "outcomes": None})
    assert len(Result(config={}, points=[new, one]).compare("new", "old")) == 1
    with pytest.raises(InputError, match="no case and level in common"):
        Result(config={}, points=[new, *changed([old], snr_db=[1, 1])]).compare("new", "old")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda r: r.compare("nev", "old"), "did you mean 'new'"),
        (lambda r: r.compare("new", "old", "phi"), "did you mean 'phy'"),
        (lambda r: r.compare("new", "old", "mac"), "has no mac"),
        (lambda r: r.compare("new", "old", over="draws"), "added noise"),
        (lambda r: r.gain("new", "old"), "give one of the two"),
        (lambda r: r.gain("new", "old", per=1), "between 0 and 1"),
        (lambda r: r.gain("new", "old", throughput=float("nan")), "above 0"),
        (lambda r: r.pooled(), "no slots of recordings"),
    ],
)
def test_refusals(call, words, rng):
    with pytest.raises(InputError, match=words):
        call(sweep(rng, [0], 5, 0))


def test_a_gain_is_read_between_points_and_never_beyond(rng):
    result = sweep(rng, [4, -4, 0], 400, 0.25)
    curves = result.to_frame().sort_values("snr_db.0").groupby("system")
    new, old = (np.interp(1.2, c["throughput.phy"], c["snr_db.0"]) for _, c in curves)
    table = result.gain("new", "old", throughput=1.2)
    assert table["gain_db"][0] == pytest.approx(old - new)
    assert table["low"][0] < 1 < table["high"][0]
    assert ends(result.gain("old", "new", throughput=1.2)) == pytest.approx(-ends(table)[::-1])
    for goal, words in ({"throughput": 1.95}, "does not pass"), ({"per": 0.95}, "already at -4"):
        (row,) = result.gain("new", "old", **goal).to_dict("records")
        assert np.isnan([row["gain_db"], row["low"], row["high"]]).all() and words in row["note"]
    assert "lost no packet" in sweep(rng, [0, 40], 50, 0).gain("new", "old", per=0.1)["note"][0]


def test_recordings_are_the_units(days):
    result = evaluation(days)
    new, old = ([day[i].throughput["phy"] for day in days] for i in (0, 1))
    expected = stats.ttest_rel(new, old).confidence_interval()
    assert ends(result.compare("new", "old")) == pytest.approx(expected)
    row = result.pooled().iloc[0]
    assert (row["rests_on"], row["slots"], row["group"]) == ("8 recordings", 400, None)
    assert row["throughput.phy"] == pytest.approx(np.mean(new))
    assert row["per.rate"] == pytest.approx(1 - np.mean(new) / 2)
    assert row["users.A.packets.phy"] == sum(day[0].users["A"].packets["phy"] for day in days)
    width = np.ptp(stats.ttest_1samp(new, 0).confidence_interval())
    assert row["interval.phy.high"] - row["interval.phy.low"] == pytest.approx(width, rel=0.15)


def test_recordings_that_agree_give_no_narrower_interval_than_their_slots(days):
    own = np.ptp(days[0][0].interval["phy"])
    for count, least in (2, 2), (6, 0.4):
        result = summarised(evaluation(days[:1] * count))
        assert np.ptp(result.pools()[0].interval["phy"]) > least * own
        one = np.ptp(ends(evaluation(days[:1]).compare("new", "old")))
        assert np.ptp(ends(result.compare("new", "old"))) > 0.8 * least * one
        assert result.pools()[0].too_few == ("too few" in "".join(result.notes)) == (count == 2)


def test_every_slot_weighs_the_same_in_a_pooled_spectral_efficiency(rng):
    takes = recording(rng, 10, -1, 0), recording(rng, 200, 1, 0)
    (row, _) = evaluation([[with_efficiency(p, 0.25) for p in take] for take in takes]).pools()
    packets = sum(take[0].packets["phy"] for take in takes)
    assert row.spectral_efficiency["phy"] == pytest.approx(0.25 * packets / 210)


def test_copies_of_a_recording_count_once(days):
    signal = Signal(slots=50, snr_db=3.21, effective_snr_db=3, frequency_offset_hz=0)
    users = {
        name: user.model_copy(update={"signal": signal}) for name, user in days[0][0].users.items()
    }
    result = summarised(evaluation([changed(days[0], users=users)] * 5))
    assert result.pools()[0].interval["phy"] == pytest.approx(days[0][0].interval["phy"])
    assert "take1 as take0" in result.notes[0]


def test_one_frame_is_too_little_but_for_its_own_noise(rng):
    result = evaluation([recording(rng, 1, 0, 0.3, repeats=200, levels=[0])])
    table = result.compare("new", "old")
    assert (table["rests_on"][0], *ends(table)) == ("1 frame of 1 recording, too few", -2, 2)
    assert np.ptp(result.pools()[0].interval["phy"]) > 1.4
    table = result.compare("new", "old", over="draws")
    assert table["rests_on"][0] == "200 draws, these frames only" and np.ptp(ends(table)) < 0.3


def test_groups_and_kinds_are_pooled_apart(days):
    mixed = [*days[:6], *(changed(day, packet_bytes=32) for day in days[6:])]
    result = summarised(evaluation(mixed, ["b"] * 4 + ["a"] * 4))
    rows = result.pooled().query("system == 'new'")
    assert rows[["group", "recordings"]].values.tolist() == [["b", 4], ["a", 2], ["a", 2]]
    assert result.compare("new", "old")["too_few"].tolist() == [False, True, True]
    assert "2 of ncma-two-user, conv, 32 bytes" in result.notes[0]


def test_a_baseline_is_stored_saved_and_taken_away(rng, tmp_path):
    takes = [recording(rng, 30, 0, 0.3, levels=(-4, 4)) for _ in range(4)]
    result = summarised(evaluation(takes, baseline="old", at_throughput=1))
    assert summarised(result) == result
    result.save(tmp_path / "r")
    assert Result.load(tmp_path / "r") == result
    stored, table = json.loads((tmp_path / "r.json").read_text()), result.compare("new", "old")
    assert stored["gains"][0]["gain_db"] == result.gain("new", "old", throughput=1)["gain_db"][0]
    assert [row["baseline"] for row in stored["pooled"]] == ["old", None] * 2
    rows = pandas.read_csv(tmp_path / "r.pooled.csv").query("system == 'new'")
    assert rows.columns[0] == "system"
    np.testing.assert_allclose(rows["difference_interval.phy.low"], table["low"])
    rows = pandas.read_csv(tmp_path / "r.csv")
    assert len(rows) == 16 and rows["difference.per"].notna().sum() == 8
    assert "4 recordings" in repr(result) and "Gain of new over old" in repr(result)
    assert "pooled" in str(result).splitlines()[0]
    plain = summarised(result.model_copy(update={"config": {}}))
    assert plain == summarised(evaluation(takes))
    (tmp_path / "r.json").unlink(), (tmp_path / "r.csv").unlink()
    with pytest.raises(InputError, match=r"pooled\.csv exists"):
        plain.save(tmp_path / "r")
    evaluation(takes[:1]).save(tmp_path / "r", overwrite=True)
    assert not (tmp_path / "r.pooled.csv").exists()


@pytest.mark.parametrize("name", ["result-1", "result-2"])
def test_released_results_have_no_outcomes_and_are_still_pooled(name):
    result = Result.load(FROZEN / name)
    with pytest.raises(InputError, match="no outcomes"):
        result.outcomes()
    one = result.points[0]
    pooled = evaluation([[one, *changed([one], system="other")]] * 5)
    assert pooled.pools()[0].packets["phy"] == 5 * one.packets["phy"]
    low, high = ends(pooled.compare(one.system, "other"))
    assert low < 0 < high
