"""Training data that come back are noticed, and other data are not."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

import ncma_torch as nt
from ncma_torch.experiments import SlotDataset, capture, synthesize
from ncma_torch.experiments.sources import leaks
from ncma_torch.experiments.sources.matching import families
from ncma_torch.hw import open_recording

SMALL = {"packet_bytes": 16}


def make(path, seed=None, slots=40, snr="all=8", **settings):
    return synthesize([], path, slots=slots, seed=seed, snr=snr, **SMALL, **settings).recording


def bare(path, samples, format="cf32_le", **settings):
    """A file of ``[samples, 2]`` with neither metadata nor truth."""
    samples.tofile(path)
    return SlotDataset(open_recording(path, format=format, channels=2), **SMALL | settings)


def samples_of(meta):
    return np.fromfile(meta.with_suffix(".sigmf-data"), np.complex64).reshape(-1, 2)


def notes(trained, tested):
    """Those on a test, from the stored record. The notes on a validation must agree."""
    record = json.loads(json.dumps({"data": leaks.data_record(trained._sources(), [])}))
    found = [note for s in tested._sources() for note in leaks.tested_notes("mine", record, s)]
    assert len(leaks.validation_notes(trained._sources(), tested._sources())) == len(found)
    return found


@pytest.fixture(scope="module")
def take(tmp_path_factory):
    return make(tmp_path_factory.mktemp("leaks") / "take")


@pytest.fixture(scope="module")
def trained(take):
    return SlotDataset(take)


def test_a_copy_in_another_folder(take, trained, tmp_path):
    (note,) = notes(trained, SlotDataset(shutil.copytree(take.parent, tmp_path / "copy")))
    assert str(take) in note and str(tmp_path / "copy") in note
    assert "same samples" in note and "40 of its 40" in note and "other recordings" in note


@pytest.mark.parametrize(
    ("format", "change"),
    [
        ("cf32_le", lambda x: 3 * x),
        ("ci16_le", lambda x: np.rint(x.view(np.float32) * 32767).astype("<i2")),
        ("ci8", lambda x: np.rint(x.view(np.float32) * 127).astype("i1")),
        ("cf32_le", lambda x: x[:3000]),
        ("cf32_le", lambda x: x[12_345:23_456]),
        ("cf32_le", lambda x: x[-3000:]),
    ],
)
def test_a_bare_copy_converted_or_cut(format, change, take, trained, tmp_path):
    copy = bare(tmp_path / "other.raw", change(samples_of(take)), format)
    assert f"{len(copy)} of its {len(copy)}" in notes(trained, copy)[0]
    assert f"{len(copy)} of its 40" in notes(copy, trained)[0]


def test_the_two_halves_of_a_recording_differ(take, tmp_path):
    halves = np.array_split(samples_of(take), 2)
    assert not notes(*(bare(tmp_path / f"{n}.raw", x) for n, x in enumerate(halves)))


def test_the_same_seed_at_another_snr(trained, tmp_path):
    (note,) = notes(trained, SlotDataset(make(tmp_path / "loud", snr="all=25", slots=9)))
    assert "same seed, 0" in note and "--seed" in note
    assert notes(trained, bare(tmp_path / "x.raw", samples_of(make(tmp_path / "x", snr="all=5"))))
    assert not notes(trained, SlotDataset(make(tmp_path / "other", seed=1)))


def test_splits(take, trained, tmp_path):
    rest, held = trained.split(0.3)
    assert not notes(rest, held) and not notes(*rest.split(0.3))
    assert not notes(rest, bare(tmp_path / "copy.raw", samples_of(take)).split(0.3)[1])
    other = trained.split(0.3, seed=1)[1]
    shared = len({int(i["start"]) for i in other} - {int(i["start"]) for i in held})
    assert f"{shared} of its {len(other)}" in notes(rest, other)[0]


@pytest.mark.parametrize(
    ("same_payloads", "channel", "snr", "impairments"),
    [
        (True, "balanced", [30, 30, 30], "none"),
        (True, "rayleigh", [50, 10, 10], "none"),
        (False, "awgn", [30, 30, 30], "none"),
        (False, "balanced", [15, 15, 15], "none,tone_db=20,tone_hz=100e3"),
    ],
)
def test_alike_is_not_the_same(same_payloads, channel, snr, impairments, tmp_path):
    scheme, datasets = nt.Scheme.named("sr-ncma"), []
    for seed in (1, 2):
        rng = torch.Generator().manual_seed(0 if same_payloads else seed)
        payload = torch.randint(256, (1, 4, 12), generator=rng, dtype=torch.uint8)
        sent = nt.transmit(payload.expand(40, -1, -1), scheme)
        link = {"channel": channel, "impairments": impairments, "gap": 160}
        air = nt.waveform_link(sent, snr, generator=rng.manual_seed(seed), **link)
        samples = air.samples.transpose(1, 2).flatten(0, 1).numpy()
        datasets.append(bare(tmp_path / f"{seed}.raw", samples))
    assert not notes(*datasets)
    assert len(set(families([dataset._sources()[0] for dataset in datasets]))) == 2


def test_real_captures(real_data):
    first, second = (SlotDataset(real_data / f"qam16/qam16-{n}") for n in (3, 5))
    third = SlotDataset(real_data / "collision", layout="renew-two-users")
    assert not notes(first, second) and not notes(second, third) and notes(first, first)


@pytest.mark.parametrize("cut", [0, 40])
def test_a_converted_copy_of_a_real_frame(cut, real_data, tmp_path):
    first = SlotDataset(real_data / "qam16/qam16-3")
    values = np.fromfile(real_data / "qam16/qam16-3.sigmf-data", np.float32)[16 * cut :]
    np.rint(values * 127 / abs(values).max()).astype("i1").tofile(tmp_path / "copy.raw")
    copy = open_recording(tmp_path / "copy.raw", format="ci8", channels=8)
    settings = {"layout": first.layout, "scheme": first.scheme}
    assert notes(first, SlotDataset(copy, bits=real_data / "qam16/qam16-3.bits.npy", **settings))


def test_simulated_captures(tmp_path):
    def captured(name, **settings):
        made = capture(tmp_path / name, radio="simulated", seconds=0.13, **SMALL, **settings)
        return made.recording

    first, second = captured("first"), captured("second", rx_gain=10)
    trained = SlotDataset(first)
    assert notes(trained, SlotDataset(second))
    assert notes(trained, bare(tmp_path / "old.raw", samples_of(second)))  # Once no seed was kept.
    assert not notes(trained, SlotDataset(captured("third", seed=1)))


def test_a_recording_of_the_first_release(tmp_path):
    old = SlotDataset(Path(__file__).parents[1] / "frozen/recording-1")
    new = synthesize([], tmp_path / "new", slots=2).recording
    assert "same seed" in notes(old, SlotDataset(new))[0]


def test_the_record_is_small_and_is_handed_down(take, trained, tmp_path):
    rest, held = trained.split(0.3)
    record = leaks.data_record(rest._sources(), held._sources())
    assert len(json.dumps(record)) < 3500
    tuned = {"data": leaks.data_record([], [], {"data": [*record, {"name": 1}, None]})}
    (note,) = leaks.tested_notes("mine", tuned, *held._sources())
    assert "mine was validated on" in note and "trained on" not in note
    assert leaks.validation_notes([], rest._sources(), tuned)


def test_weights_that_only_name_their_recordings(take, trained):
    for names, expected in (([str(take.parent)], 1), ([str(take)], 1), (["other", None], 0)):
        found = leaks.tested_notes("old", {"config": {"recordings": names}}, *trained._sources())
        assert len(found) == expected
