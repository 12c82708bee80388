import json
import re

import numpy as np
import pytest
import torch

from ncma_torch.experiments import evaluate, synthesize
from ncma_torch.experiments.sources.health.lags import check as lags
from ncma_torch.experiments.sources.health.lags import search as lag_search
from ncma_torch.experiments.sources.tuning import Tuned
from ncma_torch.hw import open_recording
from support import damage, wifi_damage

PERIOD = 2560 + damage.GAP
SEAM = 12 * PERIOD + damage.GAP // 2  # Between two slots.


def lose(x, antennas, at, count):
    x = x.copy()
    x[antennas, at:] = np.pad(x[antennas, at + count :], ((0, 0), (0, count)))
    return x


def gain(x, antenna, at, filler):
    x = np.pad(x, ((0, 0), (0, len(filler))))
    x[antenna] = np.insert(x[antenna, : -len(filler)], at, filler)
    return x


def notes(heard):
    return [note for note in heard.notes if "step" in note]


def assert_once(heard, sent, lost=4):
    assert not heard.packets - sent.packets
    assert (sent.packets - heard.packets).total() <= lost


@pytest.mark.parametrize(
    ("antenna", "at", "count", "batch"),
    [
        (1, SEAM, 1020, None),
        (0, SEAM + 1500, 30, None),
        pytest.param(1, SEAM + 1500, PERIOD, 2, marks=pytest.mark.slow),
        pytest.param(0, SEAM, 65_536, 5, marks=pytest.mark.slow),
    ],
)
def test_an_antenna_loses_samples(antenna, at, count, batch):
    sent = damage.clean()
    heard = damage.heard(lose(sent.samples, [antenna], at, count), batch=batch)
    assert_once(heard, sent, lost=8 if count == PERIOD else 4)  # That loss cuts two slots.
    (note,) = notes(heard)
    assert note.startswith(f"Antenna {antenna} of")
    assert int(re.search(r"lost (\S+)", note)[1].replace(",", "")) == pytest.approx(count, abs=2)
    assert abs(damage.Heard(None, [note]).sample - at) < 2560


@pytest.mark.parametrize("filler", ["repeat", "noise"])
def test_an_antenna_gains_samples(filler):
    sent, starts = damage.clean(), []
    x = sent.samples
    extra = x[0, SEAM - 2 * PERIOD : SEAM] if filler == "repeat" else x[1, 100:200].repeat(10)
    heard = damage.heard(
        gain(x, 0, SEAM, extra), listener=lambda slots, _: starts.extend(slots.start.tolist())
    )
    assert_once(heard, sent, lost=0)
    assert heard.text.startswith("Antenna 0") and f"gained {len(extra):,} samples" in heard.text
    assert starts == pytest.approx(sent.starts, abs=3)


def test_a_lag_that_ends_again_is_seen_among_many_slots():
    sent = damage.clean()
    x = lose(lose(sent.samples, [0], SEAM + 8 * PERIOD, PERIOD), [1], SEAM, PERIOD)
    heard = damage.heard(x[:, :-PERIOD])
    assert_once(heard, sent, lost=8)
    assert [note[:9] for note in notes(heard)] == ["Antenna 1", "Antenna 0"]


@pytest.mark.slow
def test_several_antennas_beside_a_dead_one():
    sent = damage.clean(24, antennas=6)
    x = lose(lose(sent.samples, [2, 3], SEAM, 1020), [5], SEAM, 5000)
    x[0] = np.random.default_rng(0).normal(size=x.shape[1]) * x[0, :200].std()
    heard = damage.heard(x)
    assert_once(heard, sent)
    told = sorted(re.match(r"(.*?) of .* lost (\S+)", note).groups() for note in notes(heard))
    assert told == [("Antenna 5", "5,000"), ("Antennas 2 and 3", "1,020")]


def test_an_antenna_too_far_out_of_step_is_left_out(monkeypatch):
    monkeypatch.setattr(lags, "_NEAR", 1 << 12)
    monkeypatch.setattr(lags, "_FAR", 1 << 12)
    sent = damage.clean()
    heard = damage.heard(lose(sent.samples, [0], SEAM, 15_000))
    assert_once(heard, sent, lost=8)
    assert heard.text.startswith("Antenna 0") and "left out" in heard.text
    assert abs(heard.sample - SEAM) < 2560


def test_wifi_frames():
    sent = wifi_damage.clean(antennas=2)
    heard = wifi_damage.heard(lose(sent.samples, [1], at := int(sent.starts[9]) - 100, 7000))
    assert_once(heard, sent, lost=1)
    assert heard.text.startswith("Antenna 1") and abs(heard.sample - at) < 3200


@pytest.mark.slow
def test_the_truth_still_matches(tmp_path):
    made = synthesize([], tmp_path / "a", slots=24, snr="all=15", channel="multipath", gap=300)
    x = lose(open_recording(made.recording).read().numpy(), [0], SEAM, 1020)
    damage.values(x).tofile(tmp_path / "a.sigmf-data")
    meta = json.loads((path := tmp_path / "a.sigmf-meta").read_text())
    meta["global"].pop("core:sha512", None)
    path.write_text(json.dumps(meta))
    (point,) = evaluate(path).points
    assert point.slots == 24 and point.packets["phy"] >= 92


@pytest.mark.slow
def test_one_file_for_each_antenna_and_a_gap_in_one(tmp_path):
    sent = damage.clean()
    for antenna, row in enumerate(lose(sent.samples, [1], SEAM, 5000)):
        row.tofile(tmp_path / f"{antenna}.sigmf-data")
        captures = [{"core:sample_start": 0, "core:global_index": 0}]
        captures += [{"core:sample_start": SEAM, "core:global_index": SEAM + 5000}] * antenna
        about = {"core:datatype": "cf32_le", "core:sample_rate": 5e6, "core:version": "1.2.0"}
        meta = {"global": about, "captures": captures, "annotations": []}
        (tmp_path / f"{antenna}.sigmf-meta").write_text(json.dumps(meta))
    heard = damage.hear(open_recording(sorted(tmp_path.glob("*-meta"))))
    assert_once(heard, sent)
    assert "lost 5,000 samples" in heard.text


@pytest.mark.parametrize("snr", [4, 15])
def test_antennas_in_step_are_not_searched(snr, monkeypatch):
    monkeypatch.delattr(lag_search.Pair, "search")
    assert not notes(damage.heard(damage.clean(40, snr).samples))


def test_an_early_antenna_is_silent_where_it_would_repeat(tmp_path):
    x = np.arange(1, 21, dtype=np.complex64).reshape(2, 10)
    damage.values(x).tofile(tmp_path / "x")
    recording = open_recording(tmp_path / "x", format="cf32_le", channels=2)
    signal = Tuned(recording, lags=(-1, -3), since=(0, 2))
    wanted = [[0, *range(1, 11)], [0] * 5 + [*range(13, 19)]]
    assert signal.read(0, 99).real.tolist() == wanted
    assert torch.equal(signal.read(4, 3), signal.read(0, 99)[:, 4:7])
