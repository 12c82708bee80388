"""Validation takes each held-out slot once, and counts as evaluate does."""

import math
import shutil

import pytest
import torch

import ncma_torch as nt
from ncma_torch.experiments import SlotDataset, evaluate, synthesize
from ncma_torch.experiments.files import digest
from ncma_torch.experiments.settings.weights import read_weights
from ncma_torch.train import Training, train
from ncma_torch.train.config import TrainingConfig
from ncma_torch.train.data import SlotData
from support.small_training import ON_RECORDINGS, SMALL, Scale


def analytic(done):
    row = done.history[-1]
    return row["analytic"], row["throughput"]["analytic"], row["slots"]


def check_against_evaluate(done, recordings, **settings):
    doubt = 1.001 if "pick" in settings else 0  # Packets: a dataset is timed on all channels.
    row, beside = done.history[-1], "iterative" if "iterative" in done.receiver else "exact"
    settings |= {"receiver": [done.receiver, beside], "weights": done.weights, "model": Scale()}
    with pytest.warns(match="was validated on"):
        points = evaluate(recordings, **settings).points
    for name, own in ("learned", points[::2]), ("analytic", points[1::2]):
        slots, lost = sum(p.slots for p in own), sum(p.per.errors for p in own)
        assert lost and row["slots"] == {"recorded": slots}
        sent, passed = sum(p.per.total for p in own), sum(p.packets["phy"] for p in own)
        assert abs(row[name]["packet_error_rate"] - lost / sent) <= doubt / sent
        assert abs(row["throughput"][name] - passed / slots) <= doubt / slots
    return points


@pytest.mark.parametrize("receiver", ["learned", "learned-iterative"])
def test_its_measures_are_those_of_evaluate(receiver, folders, tmp_path):
    shutil.copytree(folders / "val", val := tmp_path / "val")
    (val / "b.truth.npy").unlink()
    given = {"recordings": folders / "train", "validation": val, "receiver": receiver}
    points = check_against_evaluate(train(output=tmp_path, **given, **ON_RECORDINGS), val)
    assert any(point.missed_slots for point in points)


@pytest.mark.parametrize("receiver", ["learned", "learned-iterative"])
def test_an_uncoded_frame_counts_as_several_slots(receiver, real_data, tmp_path):
    three, five = (real_data / f"qam16/qam16-{n}" for n in (3, 5))
    given = {"recordings": three, "validation": five, "receiver": receiver, "pick": [1]}
    done = train(output=tmp_path, **given, **ON_RECORDINGS | {"batch": 1})
    assert check_against_evaluate(done, five, pick=[1])[0].slots > 1


def test_the_loss_is_over_every_slot_once(folders, tmp_path):
    held = SlotDataset(folders / "val")
    slots = held.batch(range(len(held)))
    llr = nt.JointDemapper("exact")(slots.observation, held.scheme)
    each = torch.nn.functional.binary_cross_entropy_with_logits(
        -llr, slots.bits.float(), reduction="none"
    )
    done = train(output=tmp_path, recordings=folders / "train", validation=held, **ON_RECORDINGS)
    assert analytic(done)[0]["loss"] == pytest.approx(
        each[slots.known].mean().item() / math.log(2), 1e-5
    )


def test_the_analytic_figure_is_one_number(folders, tmp_path):
    settings = ON_RECORDINGS | {"recordings": folders / "train", "validation": folders / "val/deep"}
    settings |= {"antennas": 1, "snr": [5, 15], "receiver": "learned-iterative"}
    settings |= {"simulation": {"link": "ideal", "snr": 1}, "validation_batches": 1}
    other = {"batch": 5, "seed": 3, "model": Scale(2.0), "precision": "bf16-mixed"}
    one, two = (train(output=tmp_path / str(len(o)), **settings | o) for o in ({}, other))
    assert analytic(one) == analytic(two)
    row = one.history[-1]
    assert row["slots"] == {"recorded": 6, "simulated": 16}
    pooled = sum(row[name]["throughput"]["learned"] * n for name, n in row["slots"].items())
    assert row["throughput"]["learned"] == pytest.approx(pooled / 22)


def test_a_loop_that_leaves_no_slot_open_still_has_a_loss(tmp_path):
    settings = {"simulation": {"link": "ideal", "snr": 9, "channel": "balanced"}, "steps": 1}
    row = train(output=tmp_path, receiver="learned-iterative", **SMALL | settings).history[0]
    assert 0 < row["analytic"]["loss"] < row["learned"]["loss"] < 1


def test_splits_of_a_dataset_train_and_resuming_knows_them(folders, tmp_path):
    dataset = SlotDataset(folders / "val/b")
    parts = [
        dict(zip(("recordings", "validation"), dataset.split(0.4, s), strict=True)) for s in (0, 1)
    ]
    done = train(output=tmp_path, **parts[0], **ON_RECORDINGS)
    check_against_evaluate(done, parts[0]["validation"])
    assert not done.notes
    assert train(output=tmp_path, **parts[0], **ON_RECORDINGS).history == done.history
    with pytest.raises(nt.InputError, match="another"):
        train(output=tmp_path, **parts[1], **ON_RECORDINGS)
    with pytest.raises(nt.InputError, match="give pick to SlotDataset"):
        train(output=tmp_path / "b", recordings=dataset, pick=[0], **ON_RECORDINGS)
    with pytest.raises(nt.InputError, match="got a Subset"):
        train(output=tmp_path / "b", recordings=torch.utils.data.Subset(dataset, [0]))


def test_a_validation_without_labels_says_so(folders, tmp_path):
    for path in folders.glob("val/b.sigmf-*"):
        shutil.copy(path, tmp_path)
    held = SlotDataset(tmp_path)
    blank = next(n for n in range(len(held)) if not held[n]["known"].any())
    given = {"recordings": folders / "train", "validation": held.shard(blank, len(held))}
    assert "has a label" in train(output=tmp_path, **given, **ON_RECORDINGS).notes[0]


def test_a_held_out_folder_may_lie_inside_the_recordings(folders):
    sides = SlotData(TrainingConfig(recordings=folders, validation=folders / "val")).sides
    assert [c.recording.path.stem for c in sides.trained[0].captures] == ["a"]


def test_with_too_few_slots_a_whole_recording_is_held_out(tmp_path):
    for seed, name in enumerate("ab"):
        synthesize([], tmp_path / name, slots=1, snr="all=20", packet_bytes=16, seed=seed)
    with pytest.warns(match=r"all of \S+b.sigmf-meta is held out"):
        sides = SlotData(TrainingConfig(recordings=tmp_path, validation_share=1e-6)).sides
    names = [[each[0]["recording"] for each in side] for side in (sides.trained, sides.held)]
    assert names == [[0], [1]]


def test_the_chosen_receiver_labels(folders, tmp_path):
    for path in folders.glob("val/b.sigmf-*"):
        shutil.copy(path, tmp_path)
    configs = (
        TrainingConfig(recordings=tmp_path, validation_share=0.3, labels=name)
        for name in ("sic", "iterative")
    )
    few, many = (SlotData(config).sides.trained[0].batch(range(9)).known for config in configs)
    assert few.sum() < many.sum()


def test_training_data_that_come_back_are_named(folders, tmp_path):
    shutil.copytree(folders / "train", copy := tmp_path / "copy")
    with pytest.warns(match="copy.* is not new data"):
        first = train(
            output=tmp_path / "a", recordings=folders / "train", validation=copy, **ON_RECORDINGS
        )
    assert "is not new data" in Training.load(tmp_path / "a").notes[0] == first.notes[0]
    tuning = {"weights": first.best, "recordings": folders / "val/b", "validation": copy}
    with pytest.warns(match="is not new data"):
        second = train(output=tmp_path / "b", **tuning, **ON_RECORDINGS)
    files = read_weights(second.best, None)[1].training["input_files"]
    hashes = {each["name"]: each["sha256"] for each in files}
    for path in first.best, folders / "val/b.sigmf-data", copy / "day/a.truth.npy":
        assert hashes[path.name] == digest(path)


def test_a_kind_of_slot_keeps_the_defaults_of_the_manual():
    kinds = [{"antennas": 4}, {"channel": "rayleigh"}, {"link": "ideal"}]
    assert [(k.channel, k.impairments) for k in TrainingConfig(simulation=kinds).simulated] == [
        ("multipath", "harsh"),
        ("rayleigh", "harsh"),
        ("multipath", "none"),
    ]
