import hashlib
import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest

import ncma_torch as nt
from ncma_torch.experiments import (
    Result,
    evaluate,
    save_demapper,
    simulate,
    simulate_access,
    synthesize,
)
from ncma_torch.experiments.access.config import AccessConfig
from ncma_torch.experiments.sweeps.shared_slots import SharedSlots
from ncma_torch.hw import open_recording
from ncma_torch.train.config import TrainingConfig

FROZEN = Path(__file__).parents[1] / "frozen"
SR = nt.Scheme.named("sr-ncma")
BRIEF = {"slots": 8, "packet_bytes": 16}


def counts(result):
    return [(p.recording, p.group, p.case, p.system, p.packets, p.ber) for p in result.points]


def write_channels(seed):
    h = np.random.default_rng(seed).normal(size=(3, 2, 65))
    np.savez("room.npz", h=h, frequency_hz=np.linspace(-2.5e6, 2.5e6, 65), location=[0, 1, 2])


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(top := tmp_path_factory.mktemp("paper"))
        for seed, name in enumerate(["data/near/take", "data/far/take"]):
            synthesize([], name, snr="all=5", seed=seed, **BRIEF)
        save_demapper(nt.SymbolDemapper(SR), SR, "mine.safetensors")
        write_channels(0)
        both = {"receiver": "sic,learned", "weights": "mine.safetensors,learned"}
        evaluate("data", snr=3, group_by="folder", baseline="sic", output="out/tested", **both)
        systems = [{"channel": "room.npz"}, {"receiver": "learned", "weights": "mine.safetensors"}]
        simulate(systems=systems, snr=2, output="out/swept", **BRIEF)
    return top


@pytest.fixture(autouse=True)
def moved(made, tmp_path, monkeypatch):
    """A copy one folder deeper, seen from elsewhere."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(made, "new/place")
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        yield


def test_a_result_names_its_files_with_their_hashes(made):
    files = Result.load(made / "out/tested").input_files
    assert [file.role for file in files] == [
        *["recording", "recording", "truth"] * 2,
        *["weights"] * 2,
    ]
    assert all(f.sha256 == hashlib.sha256(Path(f.path).read_bytes()).hexdigest() for f in files)
    assert [f.role for f in Result.load(made / "out/swept").input_files] == ["weights", "channel"]


def test_results_run_again_where_they_have_moved(ncma):
    for command, name in ("evaluate", "tested"), ("simulate", "swept"):
        first = Result.load(path := f"new/place/out/{name}.json")
        again = Result(**ncma(command, "--config", path, "--json").json())
        assert counts(again) == counts(first) and again.notes == first.notes
        assert all("new/place" in f.path or "configs" in f.path for f in again.input_files)


def test_a_result_that_was_copied_alone_finds_its_files(made):
    shutil.copy(made / "out/tested.json", "alone.json")
    again = evaluate("alone.json", receiver="sic,ncma")
    assert counts(again)[::2] == counts(Result.load("alone.json"))[::3]
    assert [point.system for point in again.points] == ["sic", "ncma"] * 2


@pytest.mark.parametrize(
    ("receiver", "baseline"),
    [("mmse-sic,zf", None), ("sic", None), ("zf,sic", "sic"), ({"sic": "zf", "b": "sic"}, "sic")],
)
def test_a_stored_baseline_goes_with_its_receiver(receiver, baseline):
    again = evaluate("new/place/out/tested.json", receiver=receiver)
    assert again.config["baseline"] == baseline


def test_changed_new_and_lost_inputs(monkeypatch):
    monkeypatch.chdir("new/place")
    write_channels(1)
    with pytest.warns(UserWarning, match="room.npz has changed") as heard:
        result = simulate("out/swept.json")
    assert [str(each.message) for each in heard] == result.notes
    samples = Path("data/far/take.sigmf-data")
    samples.write_bytes(b"\1" + samples.read_bytes()[1:])
    synthesize([], "data/later", seed=5, **BRIEF)
    with pytest.warns(UserWarning, match="far/take.sigmf-data has changed"):
        result = evaluate(config="out/tested.json", receiver="sic,zf")
    assert len(result.points) == 4 and "later.sigmf-meta is not in" in result.notes[0]
    Path("data/far/take.truth.npy").unlink()
    with pytest.raises(nt.InputError, match=r"its truth .*far/take.truth.npy is gone"):
        evaluate(config="out/tested.json")
    assert len(evaluate("data/later", "out/tested.json", receiver="sic,zf").points) == 2


def test_what_cannot_run_again_is_refused(refusal):
    assert "from ncma simulate" in refusal("evaluate", "--config", "new/place/out/swept.json")
    assert "lost.json is no file" in refusal("evaluate", "--config", "lost.json")
    own = simulate(receiver=nt.JointDemapper(), snr=0, output="own", **BRIEF)
    assert "only describes an object" in refusal("simulate", "own.json")
    assert counts(simulate("own.json", receiver=nt.JointDemapper())) == counts(own)


def test_an_open_recording_is_named_by_its_file():
    first = evaluate(open_recording("new/place/data/far/take"))
    assert counts(evaluate(first)) == counts(first)


@pytest.mark.parametrize("name", ["result-1", "result-2", "partial-2"])
def test_released_sweeps_run_again(name):
    stored, again = Result.load(FROZEN / name), simulate(FROZEN / f"{name}.json")
    assert again.complete and again.points[0].packets == stored.points[0].packets


def test_a_released_evaluation_runs_again_with_its_noise():
    first = evaluate("new/place/data", snr=0, shared_noise=True)
    stored = first.model_dump(mode="json", exclude={"input_files", "working_folder"})
    for key in "recordings", "shared_noise", "group_by", "baseline":
        del stored["config"][key]
    Path("old.json").write_text(json.dumps(stored), "utf-16")
    assert counts(evaluate(config="old.json")) == counts(first)


def test_access_and_training_take_their_own_files():
    stored = json.loads((FROZEN / "access-1.json").read_text())
    assert simulate_access(FROZEN / "access-1.json").config == stored["config"]
    assert AccessConfig.load(FROZEN / "access-1.json", seed=7).seed == 7
    config = TrainingConfig.load(FROZEN / "weights-2.safetensors")
    assert (config.steps, config.receiver) == (8, "learned-iterative")


def test_a_finished_sweep_takes_a_baseline_without_simulating(monkeypatch):
    settings = {"receiver": "ncma,sic", "snr": "all=-4,12", "output": "sweep", **BRIEF}
    first = simulate(**settings)
    monkeypatch.setattr(SharedSlots, "run", None)
    compared = simulate(baseline="sic", at_throughput=0.5, **settings)
    assert counts(compared) == counts(first) and Result.load("sweep") == compared
    assert [p.baseline for p in compared.points[:2]] == ["sic"] * 2 and len(compared.gains) == 1
    assert simulate(**settings) == first


def test_a_sweep_resumes_from_another_folder(monkeypatch):
    settings = {"receiver": "learned", "snr": 0, **BRIEF}
    first = simulate(weights="new/place/mine.safetensors", output="sweep", **settings)
    monkeypatch.setattr(SharedSlots, "run", None)
    monkeypatch.chdir("new")
    assert simulate("../sweep.json", output="../sweep") == first
