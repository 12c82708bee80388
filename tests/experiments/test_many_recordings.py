import json
import os
import shutil
from pathlib import Path

import pytest

import ncma_torch as nt
from ncma_torch.experiments import SlotDataset, evaluate, synthesize
from ncma_torch.experiments.settings import systems
from ncma_torch.experiments.settings.reading import CaptureSettings
from ncma_torch.experiments.sources import folders
from ncma_torch.experiments.sources.listing import open_captures, short_names
from ncma_torch.experiments.sources.recorded import LabelledCapture
from ncma_torch.experiments.sources.repeated import joined_notes
from ncma_torch.train import train

TAKES = {"test/take2": 10, "test/take10": -5, "train/day1/take2": 2.5, "val/take2": None}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    top = tmp_path_factory.mktemp("week")
    for seed, (name, metres) in enumerate(TAKES.items()):
        synthesize([], top / name, slots=6, snr="all=4", packet_bytes=16, seed=seed)
        meta = json.loads((file := top / f"{name}.sigmf-meta").read_text())
        meta["captures"][0]["lab:metres"] = metres
        file.write_text(json.dumps(meta))
    return top


@pytest.fixture(autouse=True)
def week(made, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(made, tmp_path / "week"))


def names(*sources):
    captures = open_captures(sources, CaptureSettings.load())
    return [capture.recording.name.removesuffix(".sigmf-meta") for capture in captures]


def counts(result):
    return {(p.recording, p.system): (p.slots, p.packets, p.ber.errors) for p in result.points}


def test_folders_are_searched_to_any_depth_and_each_file_counts_once():
    shutil.copytree("val", ".trash")
    Path("runs/a").mkdir(parents=True)
    Path("runs/a/result.json").write_text("{}")
    Path("test/up").symlink_to("..")
    Path("latest").symlink_to("val")
    Path("loop").symlink_to("loop")
    meta = json.loads(Path("val/take2.sigmf-meta").read_text())
    meta["global"]["core:dataset"] = "take2.sigmf-data"
    Path("val/annotated.sigmf-meta").write_text(json.dumps(meta))
    assert names(".") == [*TAKES]
    assert names("test", "test/take10", "test/") == [*TAKES][:2]
    assert short_names(open_captures(".", CaptureSettings.load())) == [
        *("test/take2", "take10", "day1/take2", "val/take2")
    ]


def test_an_unreadable_folder_is_noted_and_a_huge_one_refused(monkeypatch):
    def scandir(folder, real=os.scandir):
        if Path(folder).name == "val":
            raise PermissionError(13, "Permission denied")
        return real(folder)

    with monkeypatch.context() as patch:
        patch.setattr(os, "scandir", scandir)
        first, *others = open_captures(".", CaptureSettings.load())
    assert len(others) == 2 and "Skipped val: cannot read" in first.recording.warnings[0]
    monkeypatch.setattr(folders, "MAX_RECORDINGS", 3)
    with pytest.raises(nt.InputError, match="over the limit of 3 recordings"):
        names(".")


@pytest.mark.parametrize(
    ("sources", "key", "groups"),
    [
        (".", "folder", ["test", "test", "train/day1", "val"]),
        ("test", "folder", ["test", "test"]),
        (["val", "train"], "folder", ["train/day1", "val"]),
        (".", "metres", ["-5", "2.5", "10", "no metres"]),
        ("test", "lab:metres", ["-5", "10"]),
        ("val", "channels", ["2"]),
        ("val", "scheme", ["sr-ncma"]),
    ],
)
def test_groups(sources, key, groups):
    result = evaluate(sources, group_by=key)
    assert [p.group for p in result.points] == [p.group for p in result.totals] == groups
    assert [*result.pooled()["group"]] == [*dict.fromkeys(groups)]
    assert any("has no metres" in note for note in result.notes) == ("no metres" in groups)


def test_a_key_that_no_recording_has_is_refused_with_those_that_exist():
    with pytest.raises(nt.InputError, match="lab:metres"):
        evaluate(".", group_by="lab:meters")


def test_a_recording_without_slots_is_not_dropped_in_silence():
    Path("val/take2.truth.npy").unlink()
    samples = Path("val/take2.sigmf-data")
    samples.write_bytes(bytes(samples.stat().st_size))
    result = evaluate(".", group_by="folder")
    assert "val/take2.sigmf-meta has no slot, so no row holds it." in result.notes
    with pytest.warns(UserWarning, match="No slot was found in 1 of the 4 recordings"):
        assert "1 of the 4" in result.plot().get_suptitle()


def test_added_noise_is_each_recordings_own(monkeypatch):
    seeds, batches = [], LabelledCapture.batches

    def spied(self, channels, snr, repeats, generator):
        seeds.append(generator.initial_seed())
        return batches(self, channels, snr, repeats, generator)

    monkeypatch.setattr(LabelledCapture, "batches", spied)
    together = counts(evaluate("test", snr=0))
    assert len(set(seeds)) == 2
    assert counts(evaluate("test/take10.sigmf-meta", snr=0)).items() <= together.items()
    assert seeds[2] == seeds[1]
    evaluate("test", snr=0, shared_noise=True)
    assert seeds[3] == seeds[4]


def test_the_parts_of_a_dataset_add_up():
    dataset = SlotDataset("test")
    parts, whole = dataset.split(0.5), evaluate("test")
    assert (
        counts(evaluate(evaluate(dataset))) == counts(whole) == counts(evaluate([*parts, parts[0]]))
    )
    results = [evaluate(part) for part in parts]
    assert [sum(p.slots for p in r.points) for r in results] == [*map(len, parts)]
    assert sum(p.packets["phy"] for r in results for p in r.points) == sum(
        p.packets["phy"] for p in whole.points
    )
    assert len(evaluate([dataset, "val"], group_by="folder").points) == 3
    assert evaluate(SlotDataset("val", pick=[1])).points[0].channels == [1]
    with pytest.raises(nt.InputError, match="give it to SlotDataset"):
        evaluate(dataset, swap_iq=True)
    with pytest.raises(nt.InputError, match="only describes an object"):
        evaluate(config=results[0])


def test_receivers_are_built_once_and_notes_said_once(monkeypatch):
    loads = []
    monkeypatch.setattr(
        systems, "load_demapper", lambda *given: loads.append(given) or nt.JointDemapper()
    )
    result = evaluate(".", receiver="learned")
    assert len(loads) == 1 and len(result.points) == 4
    (note,) = (note for note in result.notes if "6 frame(s)" in note)
    assert all(name in note for name in TAKES)


def test_joined_notes_keep_what_differs():
    notes = [(f"t{n}", [f"{n} slots of t{n} are cut."]) for n in range(30)]
    (note,) = joined_notes(notes)
    assert note.startswith("0 slots of t0") and "figures of their own, for 29 others" in note
    assert joined_notes(notes[:2]) == ["0 slots of t0 are cut.", "1 slots of t1 are cut."]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"receiver": "ncma,sic", "baseline": "ncme"}, "ncma"),
        ({"baseline": "ncma"}, "only system"),
        ({"receiver": "ncma,sic", "at_per": 0.1, "snr": "0,2"}, "--baseline"),
        ({"receiver": "ncma,sic", "plot": "difference"}, "--baseline"),
        ({"receiver": "ncma,sic", "baseline": "sic", "at_throughput": 2}, "needs a curve"),
    ],
)
def test_a_comparison_is_checked_before_any_work(settings, message, monkeypatch):
    monkeypatch.setattr(LabelledCapture, "survey", None)
    with pytest.raises(nt.InputError, match=message):
        evaluate("val", **settings)


def test_training_data_that_come_back_are_named():
    brief = {"steps": 1, "batch": 1, "model": "symbol"}
    done = train(recordings="train", validation="val", output="runs/a", **brief)
    with pytest.warns(UserWarning, match="is not new data") as heard:
        result = evaluate(".", receiver={"file": done, "object": done.demapper})
    said = [str(each.message) for each in heard]
    assert len(said) == 4 and set(said) <= set(result.notes)
    assert not any("test/take" in note for note in said)
