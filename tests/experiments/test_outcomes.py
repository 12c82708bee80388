import shutil
from pathlib import Path

import numpy as np
import pandas
import pytest
import torch

from ncma_torch import InputError
from ncma_torch.experiments import Result, decode, evaluate, simulate, synthesize
from ncma_torch.experiments.counting import slot_log
from ncma_torch.experiments.counting.results import merged
from support.outcomes import point, receive

FROZEN = Path(__file__).parents[1] / "frozen"
SWEEP = {"receiver": "ncma,mmse-sic,tdma", "snr": "all=0", "packet_bytes": 16, "slots": 300}


@pytest.fixture(scope="module")
def result():
    return simulate(**SWEEP, batch=70)


def check_sums(result, *keys):
    groups = result.outcomes().groupby([*keys], sort=False)
    for each, (_, slots) in zip(result.points, groups, strict=True):
        assert len(slots) == each.slots and slots["sent"].sum() == each.per.total
        for name, own in [("", each), *((f"users.{k}.", v) for k, v in each.users.items())]:
            assert {stage: slots[name + stage].sum() for stage in own.packets} == own.packets


def test_outcomes_sum_to_the_points_and_stay_out_of_tables(result, tmp_path):
    check_sums(result, "system")
    result.save(tmp_path / "r")
    pandas.testing.assert_frame_equal(Result.load(tmp_path / "r").outcomes(), result.outcomes())
    assert all(len(each.outcomes.each) < 2 * each.slots for each in result.points)
    texts = (tmp_path / "r.csv").read_text(), repr(result.points), str(list(result.to_frame()))
    assert not any("outcomes" in text for text in texts)
    turns = result.outcomes().query("system == 'tdma'")
    assert turns["users.B.sent"].tolist() == [0, 1, 0] * 100


def test_a_comparison_says_whether_the_slots_were_the_same(result):
    assert result.compare("ncma", "mmse-sic", "mac")["rests_on"][0] == "300 slots, in 9 runs"
    assert result.compare("ncma", "tdma")["rests_on"][0] == "300 slots, drawn for each system"


def test_past_the_limit_every_slot_is_still_compared(result, monkeypatch):
    monkeypatch.setattr(slot_log, "_USER_SLOTS", 3 * 3 * 100)
    short = simulate(**SWEEP, batch=70)
    cut = merged([result], {})
    assert [p.outcomes for p in cut.points] == [p.outcomes for p in short.points]
    with pytest.warns(UserWarning, match="only the first 100 slots"):
        first = result.outcomes().query("slot < 100").reset_index(drop=True)
        pandas.testing.assert_frame_equal(short.outcomes(), first)
    for stage in "mud", "phy", "mac", "per":
        ours, whole = (r.compare("ncma", "mmse-sic", stage).iloc[0] for r in (short, result))
        assert ours["difference"] == whole["difference"]
        assert ours["high"] - ours["low"] == pytest.approx(whole["high"] - whole["low"], rel=0.3)


def test_a_recording_gives_frames_draws_starts_and_missed_slots(tmp_path):
    take = synthesize([], tmp_path / "take", slots=5, snr="all=20", packet_bytes=16, seed=0)
    result = evaluate(take.recording, snr="-20,20", repeats=2, antennas=1)
    check_sums(result, "snr_db.0", "channels.0")
    table, found = result.outcomes(), decode(take.recording).outcomes()
    assert result.points[0].missed_slots and not table["phy"][:10].any()
    assert table["draw"].tolist() == ([0] * 5 + [1] * 5) * 4
    assert table["frame"].tolist() == found["slot"].tolist() * 8
    assert np.abs(table["start"][:5] - found["start"]).max() < 16
    assert found["phy"].tolist() == [4] * 5 and "mac" not in found
    assert result.totals[0].rests_on == "5 frames"


def test_the_packets_of_a_frame_come_in_order_though_they_are_decoded_in_turn():
    log, one = slot_log.SlotLog(torch.tensor([7, 900]), 2), point(np.ones((8, 2), bool), "a")
    for numbers, missed in ([0, 2, 4], False), ([1, 3, 5], False), ([6, 7], True):
        log.add(
            np.broadcast_to(np.reshape(numbers, (-1, 1, 1)), (len(numbers), 3, 2)), missed=missed
        )
    points = [one.model_copy(update={"outcomes": log.packed()})]
    table = Result(config={}, points=points).outcomes()
    assert table["users.A.phy"].tolist() == [*range(8)]
    assert table["start"].tolist() == [7, 7, 900, 900] * 2


@pytest.mark.parametrize("change", [{"each": "AAAA"}, {"each": "é"}, {"kept": 5}, {"kept": 500}])
def test_damaged_outcomes_get_one_error(change):
    one = point(receive(np.random.default_rng(0), 50, 0, 0)[0], "a")
    points = [one.model_copy(update={"outcomes": one.outcomes.model_copy(update=change)})]
    with pytest.raises(InputError, match="damaged"):
        Result(config={}, points=points).outcomes()


def test_a_sweep_that_a_release_began_says_which_points_have_none(tmp_path, monkeypatch):
    for path in FROZEN.glob("*-2.*"):
        shutil.copy(path, tmp_path)
    monkeypatch.chdir(tmp_path)
    result = simulate("partial-2.yaml", weights="weights-2.safetensors", output="partial-2")
    with pytest.warns(UserWarning, match="1 of the 2 points .* at 0,0,0 dB"):
        assert set(result.outcomes()["snr_db.0"]) == {3}


def test_stored_outcomes_3():
    result = Result.load(FROZEN / "result-3.json")
    check_sums(result, "recording", "snr_db.0", "system")
    stored = [p.difference_interval["phy"] for p in result.pools() if p.baseline]
    np.testing.assert_allclose(result.compare("ncma", "mmse-sic")[["low", "high"]], stored)
