"""Recordings from rooms and cheap radios. The faults are made here, with NumPy and SciPy."""

import json

import numpy as np
import pytest
import torch
from scipy.signal import resample

import ncma_torch as nt
from ncma_torch.experiments import SlotDataset, decode, evaluate, synthesize
from ncma_torch.experiments.sources.tuning import tuned
from ncma_torch.hw import open_recording

RAW = {"format": "cf32_le", "channels": 2, "sample_rate": 5e6}
PACKETS = 160


@pytest.fixture(scope="module")
def x(take):
    return open_recording(take.recording).read().numpy()


@pytest.fixture
def save(tmp_path):
    def write(samples):
        samples.T.astype(np.complex64).tofile(tmp_path / "a")
        return tmp_path / "a"

    return write


@pytest.fixture
def run(save):
    def decoded(samples, **settings):
        result = decode(save(samples), **RAW | {"channels": len(samples)} | settings)
        return result.points[0], " ".join(result.notes)

    return decoded


def turn(x, cycles):
    return np.exp(2j * np.pi * cycles * np.arange(x.shape[1]))


def noise(x, db):
    draws = np.random.default_rng(0).standard_normal((*x.shape, 2)) @ [1, 1j]
    return draws * x.std() * 10 ** (db / 20) / 2**0.5


def test_a_clean_recording_gets_no_note_and_each_antenna_its_snr(x, run, ncma, take):
    point, notes = run(x)
    assert (point.packets["phy"], notes) == (PACKETS, "")
    assert point.antenna_snr_db == pytest.approx([14 + 10 * np.log10(3)] * 2, abs=1)
    assert "Antenna" in ncma("decode", take.recording).out


@pytest.mark.parametrize(
    ("places", "db"), [([29.5], 0), ([7], 0), ([0.03], 6), ([13.2], 30), ([-21, 3.3, 10.5], 0)]
)
def test_tones(places, db, x, run):
    point, notes = run(x + sum(x.std() * 10 ** (db / 20) * turn(x, k / 64) for k in places))
    assert point.packets["phy"] >= 0.98 * PACKETS
    assert "-0 dB" not in notes
    hertz = 1e3 * float(notes.split("tone at ")[1].split()[0].replace(",", ""))
    assert min(abs(hertz - k * 5e6 / 64) for k in places) < 300


@pytest.mark.parametrize(("db", "period", "tone"), [(20, 2711, 0), (30, 500, 0), (30, 500, 1)])
def test_clicks(db, period, tone, run, tmp_path):
    made = synthesize([], tmp_path / "b", slots=100, snr="all=15", channel="multipath")
    x = open_recording(made.recording).read().numpy()
    clicks = noise(x, db) * (np.arange(x.shape[1]) % period < 5)
    point, notes = run(x + clicks + tone * x.std() * turn(x, 0.15))
    assert point.packets["phy"] >= 0.97 * 400 and "clicks" in notes


@pytest.mark.parametrize("hertz", [39e3, 80e3, -103e3])
def test_a_common_offset_is_found_and_reported(hertz, x, run, backend):
    point, _ = run(x * turn(x, hertz / 5e6))
    assert point.packets["phy"] == PACKETS
    assert all(abs(u.signal.frequency_offset_hz - hertz) < 200 for u in point.users.values())


def test_a_dead_antenna_costs_nothing(x, run, save):
    weak = x[:1] + noise(x[:1], -12)
    both = np.vstack([noise(x, 0)[1:], weak])
    point, notes = run(both)
    assert point.packets == run(weak)[0].packets and "Antenna 0 of" in notes
    assert point.antenna_snr_db[0] < -8 < 8 < point.antenna_snr_db[1]
    h = SlotDataset(save(both), **RAW).batch([0, 5]).observation.h
    assert not h[..., 0, :].any() and h[..., 1, :].all()


@pytest.mark.parametrize("lag", [30, 1000, 2720])
def test_a_late_antenna(lag, x, run):
    point, notes = run(np.stack([x[0], np.roll(x[1], lag)]))
    assert point.slots == 40 and PACKETS - 2 <= point.packets["phy"] <= PACKETS
    assert "Antenna 1 of" in notes and f"{lag:,} samples late" in notes


@pytest.mark.parametrize("limits", [(0.5, 0.5), (0.5, 99), (99, 0.5)])
def test_clipping(limits, x, run):
    i, q = (
        rail.clip(-top * rail.std(), top * rail.std())
        for rail, top in zip((x.real, x.imag), limits, strict=True)
    )
    assert "clipping" in run(i + 1j * q)[1]


@pytest.mark.parametrize(
    ("ratio", "hertz", "swapped", "flags"),
    [
        (1, 0, True, ["--swap-iq"]),
        (1.25, 0, False, ["--signal-rate"]),
        (1, 4e5, False, ["--signal-offset"]),
        (2, -1.5e6, True, ["--swap-iq", "--signal-rate", "--signal-offset"]),
    ],
)
def test_the_hint_mends_the_recording(ratio, hertz, swapped, flags, x, run, save, ncma, tmp_path):
    y = resample(x, round(ratio * x.shape[1]), axis=1)
    y = y * turn(y, hertz / 5e6 / ratio)
    y = y.imag + 1j * y.real if swapped else y
    hint = run(y, sample_rate=5e6 * ratio)[1].split(": try ")[1].removesuffix(".").split()
    assert [word for word in hint if word.startswith("--")] == flags
    raw = "--format", "cf32_le", "--channels", 2, "--sample-rate", 5e6 * ratio, *hint
    done = ncma("decode", save(y), *raw, "--annotations", tmp_path / "m", "--json")
    assert done.json()["points"][0]["packets"]["phy"] == PACKETS
    last = json.loads((tmp_path / "m.sigmf-meta").read_text())["annotations"][-1]
    assert last["core:sample_start"] / ratio == pytest.approx(39 * 2720 + 160, abs=8)
    assert last["core:sample_count"] == 2560 * ratio


def test_no_setting_is_blamed_without_evidence(x, run):
    assert "--" not in run(noise(x, 0))[1]
    notes = run(x + noise(x, 3))[1]
    assert "weak" in notes and "--" not in notes
    assert "try --scheme sr-ncma." in run(x, scheme="dr-ncma")[1]


def test_evaluation_and_datasets_at_another_rate(x, save):
    y = resample(x + x.std() * turn(x, 0.11), 2 * x.shape[1], axis=1)
    settings = RAW | {"sample_rate": 1e7, "signal_rate": 5e6}
    assert evaluate(save(y), **settings).points[0].packets["phy"] == PACKETS
    assert SlotDataset(save(y), **settings).batch([1, 20, 38]).known.all()


def test_resampling_does_not_depend_on_the_blocks(x, save):
    signal = tuned(open_recording(save(x), **RAW), 5e6, 4.8e6, None, False)
    whole = signal.read(0, 50_000)
    assert (signal.read(12_345, 30_000) - whole[:, 12_345:42_345]).abs().max() < 0.1 * x.std()


def test_bad_tuning_is_refused(x, save, refusal):
    raw = "decode", save(x), "--format", "cf32_le", "--channels", 2
    assert "add --sample-rate" in refusal(*raw, "--signal-rate", 5e6)
    assert "in Hz" in refusal(*raw, "--sample-rate", 1e7, "--signal-rate", 5)
    assert "half the sample rate" in refusal(*raw, "--signal-offset", 2.585e9)


def test_gradients_pass_the_cleaning(x):
    y = (x + x.std() * turn(x, 0.2))[:, :6000]
    y[:, 1500] = 100 * x.std()
    samples = torch.from_numpy(y).to(torch.complex64).requires_grad_()
    slots = nt.find_slots(samples, nt.air_layout(), 3)
    slots.observation.y.abs().sum().backward()
    assert slots.removed.blanked[0].all() and not samples.grad[:, 1500].abs().max() > 0.1
    assert samples.grad.isfinite().all() and samples.grad[:, 1510:1550].abs().mean() > 0.1
