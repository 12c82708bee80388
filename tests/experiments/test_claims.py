"""Every job refuses a second run of its output, and replaces no file that appears meanwhile."""

import errno
import hashlib
import json
import os
import shutil
import threading
import time
from functools import partial
from pathlib import Path

import pytest

import ncma_torch as nt
from ncma_torch.errors import WriteError
from ncma_torch.experiments import (
    Result,
    capture,
    capture_experiment,
    decode,
    evaluate,
    export_demapper,
    save_demapper,
    simulate,
    simulate_access,
    synthesize,
)
from ncma_torch.experiments.claims import Claim
from ncma_torch.experiments.locks import Lock
from ncma_torch.experiments.sweeps.simulation import simulate_each
from ncma_torch.hw import open_recording
from ncma_torch.hw.recorder import Recorder
from ncma_torch.hw.simulated_radio import SimulatedRadio
from ncma_torch.train import Training, train
from support.small_training import SMALL

SWEEP = {"snr": "all=0:2:1", "slots": 2}
USERS = {user: {"radio": "simulated", "gain": 30} for user in "ABC"}
# Each takes a recording, and a callback that it calls while it works.
JOBS = {
    "simulate": lambda _, call, **o: simulate(output="run", progress=call, **SWEEP, **o),
    "evaluate": lambda take, call, **o: evaluate(take, output="run", progress=call, **o),
    "access": lambda _, call, **o: simulate_access(
        snr=[12], trials=1, slots=100, output="run", progress=call, **o
    ),
    "synthesize": lambda _, call, **o: synthesize([], "run", slots=2, progress=call, **o),
    "received": lambda take, call, **o: decode(take, output="run", progress=call, **o),
    "figure": lambda take, call, **o: decode(take, figure="run", progress=call, **o),
    "annotations": lambda take, call, **o: decode(take, annotations="run", progress=call, **o),
    "train": lambda _, call, **o: train(output="run", progress=call, **SMALL, **o),
    "capture": lambda _, call, **o: capture(
        "run", radio="simulated", seconds=9, watch=lambda *_: (call(), press()), **o
    ),
    "experiment": lambda _, call, **o: capture_experiment(
        "run", "rehearsal", stations=USERS, watch=lambda *_: (call(), press()), **o
    ),
}


def press():
    raise KeyboardInterrupt


def once(work):
    def call(*_):
        if not call.done:
            call.done = True
            work()

    call.done = False
    return call


def hidden():
    return [str(path) for path in Path().rglob("*") if path.name.startswith(".")]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", JOBS)
def test_a_second_run_is_refused_before_it_works(name, take):
    job, refused = JOBS[name], []

    def second(overwrite):
        try:
            job(take.recording, lambda *_: refused.append("it worked"), overwrite=overwrite)
        except nt.InputError as error:
            refused.append("being written by another run" in str(error))

    def both():
        (thread := threading.Thread(target=second, args=[True])).start()
        thread.join()
        second(False)

    job(take.recording, once(both))
    assert refused == [True, True] and not hidden()


@pytest.mark.parametrize(
    ("file", "command"),
    [
        ("run.json", "simulate -o ./run.csv"),
        ("run.png", "simulate -o run"),
        ("run/crowd.csv", "simulate few.yaml crowd.yaml -o run"),
        ("run.json", "access -o run.pdf"),
        ("run.png", "access -o run"),
        ("run.pooled.csv", "evaluate {take} -o run"),
        ("run.png", "decode {take} --figure run"),
        ("run/C.incomplete", "decode {take} -o run"),
        ("run/two/A.bin", "decode one.sigmf-meta two.sigmf-meta -o run"),
        ("run.sigmf-meta", "decode {take} --phy wifi --annotations run"),
        ("run.sigmf-meta", "synthesize --slots 1 --collection -o run"),
        ("run.truth.npy", "capture run --radio simulated --seconds 1"),
        ("run/point-001.sigmf-data", "capture run --experiment rehearsal"),
        ("run/best.safetensors", "train -o run"),
        ("run/sent/cubes.txt", "demo -o run"),
        ("run/ncma/B.bin", "demo -o run"),
    ],
)
def test_a_command_is_refused_for_any_of_its_files(file, command, refusal, take):
    for name in "few", "crowd":
        Path(f"{name}.yaml").write_text("slots: 1")
    for name in ("one", "two") * ("two" in command):
        synthesize([], name, slots=1)
    words = [str(take.recording) if word == "{take}" else word for word in command.split()]
    with Claim([Path(file)], False):
        before = sorted(Path().rglob("*"))
        assert f"{file} is being written by another run" in refusal(*words, "--overwrite")
        assert sorted(Path().rglob("*")) == before


def test_single_files_are_claimed_too():
    result, model = simulate(**SWEEP), nt.SymbolDemapper(nt.Scheme.named("sr-ncma"))
    with Claim(map(Path, ["r.csv", "model.safetensors", "m.pt2"]), False):
        for write in (
            lambda: result.save("r", overwrite=True),
            lambda: save_demapper(model, "sr-ncma", ".", overwrite=True),
            lambda: export_demapper(model, "sr-ncma", "m.pt2", overwrite=True),
        ):
            with pytest.raises(nt.InputError, match="being written by another run"):
                write()
    assert not os.listdir()


@pytest.mark.parametrize(
    ("name", "file", "whole"),
    [
        ("simulate", "run.csv", lambda at: len(Result.load(at / "run").points) == 3),
        ("evaluate", "run.json", lambda at: Result.load(at / "run").points),
        ("access", "run.json", lambda at: json.loads((at / "run.json").read_text())),
        ("synthesize", "run.sigmf-meta", lambda at: evaluate(at / "run").points[0].slots == 2),
        ("figure", "run.png", lambda at: (at / "run.png").read_bytes().startswith(b"\x89PNG")),
        ("train", "run/model.safetensors", lambda at: len(Training.load(at).history) == 2),
    ],
)
def test_a_file_that_appears_meanwhile_stays_and_so_does_our_work(name, file, whole, take):
    with pytest.raises(WriteError, match=f"{file} exists") as error:
        JOBS[name](take.recording, once(lambda: Path(file).write_text("theirs")))
    (kept,) = Path().rglob("*-kept-*")
    assert Path(file).read_text() == "theirs" and str(kept) in str(error.value) and whole(kept)
    assert [path for path in kept.parent.iterdir() if path.is_file()] == [Path(file)]


def test_a_capture_leaves_a_file_that_appears_while_its_radio_starts(monkeypatch):
    start, appear = SimulatedRadio.start, once(lambda: Path("run.sigmf-data").write_text("theirs"))
    monkeypatch.setattr(SimulatedRadio, "start", lambda *given: (appear(), start(*given))[1])
    with pytest.raises(WriteError, match=r"run\.sigmf-data exists"):
        capture("run", radio="simulated", seconds=0.001)
    (meta,) = Path().glob("run-kept-*/run.sigmf-meta")
    assert open_recording(meta).samples == 5000 and Path("run.sigmf-data").read_text() == "theirs"


@pytest.mark.parametrize(("name", "stem"), [("capture", "run"), ("experiment", "run/point-000")])
def test_new_samples_never_lie_beside_the_old_truth(name, stem, monkeypatch):
    """What lies there during a capture is what a kill would leave."""
    append, seen = Recorder._append, []

    def look(self, *given):
        if self.samples:
            seen.append([path.name for path in Path().rglob("*") if "truth.npy" in path.name])
        append(self, *given)

    synthesize([], stem, slots=1)
    monkeypatch.setattr(Recorder, "_append", look)
    monkeypatch.setitem(globals(), "press", lambda press=press: seen and press())
    JOBS[name](None, lambda: None, overwrite=True)
    assert seen[0] == [f".{Path(stem).name}.truth.npy.lock"] and not hidden()


@pytest.mark.parametrize("name", ["result", "access", "weights"])
def test_ranks_that_save_the_same_file_take_turns(name, monkeypatch):
    scheme = nt.Scheme.named("sr-ncma")
    file, save = {
        "result": lambda: ("r.json", simulate(**SWEEP).save),
        "access": lambda: ("r.json", simulate_access(snr=[12], trials=1, slots=100).save),
        "weights": lambda: ("r", partial(save_demapper, nt.SymbolDemapper(scheme), scheme)),
    }[name]()
    with Claim([Path(file)], True) as other_rank:
        monkeypatch.setattr(time, "sleep", lambda _: other_rank.close())
        with pytest.raises(nt.InputError, match="another run"):
            save("r", overwrite=True)
        for key, value in {"RANK": "1", "WORLD_SIZE": "2", "MASTER_ADDR": "127.0.0.1"}.items():
            monkeypatch.setenv(key, value)
        with pytest.raises(nt.InputError, match="another run"):
            save("r", overwrite=False)
        save("r", overwrite=True)
    assert os.path.getsize(file) and not hidden()


def test_a_collection_that_moves_aside_keeps_its_hashes():
    appear = once(lambda: Path("run-ch1.sigmf-meta").write_text("theirs"))
    with pytest.raises(WriteError):
        synthesize([], "run", slots=1, collection=True, progress=appear)
    (file,) = Path().glob("*-kept-*/run.sigmf-collection")
    streams = json.loads(file.read_text())["collection"]["core:streams"]
    metas = sorted(file.parent.glob("*.sigmf-meta"))
    assert [s["hash"] for s in streams] == [
        hashlib.sha512(m.read_bytes()).hexdigest() for m in metas
    ]


def test_overwrite_replaces_a_file_that_appears_meanwhile():
    appear = once(lambda: Path("run.json").write_text("theirs"))
    assert JOBS["simulate"](None, appear, overwrite=True) == Result.load("run")
    assert sorted(os.listdir()) == ["run.csv", "run.json"]


def test_other_outputs_in_the_folder_run_meanwhile():
    def others():
        simulate(output="run.2", **SWEEP)
        synthesize([], "run", slots=1)

    JOBS["simulate"](None, once(others))
    assert len(os.listdir()) == 7


def test_several_sweeps_say_once_how_to_go_on():
    finished = []
    for name in "ab":
        Path(f"{name}.yaml").write_text("slots: 2")
    with pytest.raises(KeyboardInterrupt) as stop:
        simulate_each(
            ["a.yaml", "b.yaml"],
            output=Path("run"),
            overwrite=False,
            progress=lambda *_: finished and Path("run/b.json").exists() and press(),
            on_result=lambda *given: finished.append(given),
        )
    said = " ".join(stop.value.__notes__)
    assert said.startswith("1 of 2 sweeps were finished.") and said.count("same command") == 1
    assert said.endswith("To resume, run the same command again.")


def test_a_folder_that_is_deleted_meanwhile_is_made_again():
    result = simulate(output="new/run", progress=once(lambda: shutil.rmtree("new")), **SWEEP)
    assert Result.load("new/run") == result


def test_a_finished_training_opens_in_a_read_only_folder(monkeypatch):
    def read_only(_):
        raise OSError(errno.EROFS, "Read-only file system")

    first, files = train(output="run", **SMALL), sorted(Path().rglob("*"))
    monkeypatch.setattr(Lock, "_open_file", read_only)
    assert train(output="run", **SMALL).history == first.history
    assert sorted(Path().rglob("*")) == files
