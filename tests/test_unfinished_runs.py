"""Sweeps and trainings that each release left unfinished, in a folder that has moved since.

``frozen/left-N`` is from version 0.N. All had the recording ``recording-1`` in ``data``.
"""

import importlib
import shutil
import sys
from pathlib import Path

import pytest

import ncma_torch as nt
from ncma_torch.experiments import Result, simulate
from ncma_torch.experiments.settings.locations import shipped
from ncma_torch.train import train

FROZEN = Path(__file__).parent / "frozen"
UNCHECKED = "could not be checked whether"
BRIEF = {"steps": 4, "batch": 2, "validate_every": 2, "validation_batches": 1, "packet_bytes": 16}

pytestmark = pytest.mark.filterwarnings("ignore:In resuming")


@pytest.fixture
def own(version, tmp_path, monkeypatch):
    """The user's module, in the working folder with all the rest."""
    monkeypatch.chdir(shutil.copytree(FROZEN / f"left-{version}", tmp_path / "moved"))
    Path("own_gain.txt").rename("own_gain.py")
    Path("data").mkdir()
    for path in FROZEN.glob("recording-1.*"):
        shutil.copy(path, "data")
    monkeypatch.syspath_prepend(Path.cwd())
    yield importlib.import_module("own_gain")
    del sys.modules["own_gain"]


def resumed_sweep(config, output, **settings):
    stored, result = Result.load(output), simulate(config, output=output, **settings)
    assert result.complete and len(stored.points) < len(result.points) == 4
    assert {p.seconds for p in stored.points} < {p.seconds for p in result.points}
    return " ".join(result.notes)


def resumed_training(config, output, **settings):
    steps = []
    done = train(config, output=output, progress=lambda step, _: steps.append(step), **settings)
    assert steps[-1] == 4 and min(steps) >= 3
    return " ".join(done.notes)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_sweep_of_files_resumes_and_its_code_is_checked_from_then_on(version, own):
    channels = Path("room.npz").read_bytes()
    Path("room.npz").write_bytes(channels + b"\0")
    with pytest.raises(nt.InputError, match=r"its channel file room\.npz has changed"):
        simulate("sweep.yaml", output="sweep")
    Path("room.npz").write_bytes(channels)
    notes = resumed_sweep("sweep.yaml", "sweep")
    assert (f"{UNCHECKED} the code of own_gain:Gain" in notes) == (version < 3)
    own.LIMIT = 20.0
    with pytest.raises(nt.InputError, match="the code of own_gain:Gain has changed"):
        simulate("sweep.yaml", output="sweep")


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_training_on_files_resumes(version, own):
    shutil.copy(FROZEN / "weights-1.safetensors", "other.safetensors")
    with pytest.raises(nt.InputError, match=r"another weights|weights other\S+ has other contents"):
        train("training.yaml", output="training", weights="other.safetensors")
    notes = resumed_training("training.yaml", "training")
    assert (f"{UNCHECKED} the code of own_gain:Gain" in notes) == (version < 3)
    assert (f"{UNCHECKED} an input file" in notes) == (version < 2)


@pytest.mark.parametrize("version", [2, 3])
def test_a_models_module_may_be_renamed_if_its_code_can_be_compared(version, own, monkeypatch):
    monkeypatch.setitem(sys.modules, "renamed", own)
    if version < 3:
        with pytest.raises(nt.InputError, match="renamed:Gain cannot be compared with"):
            train("training.yaml", output="training", model="renamed:Gain")
    else:
        resumed_training("training.yaml", "training", model="renamed:Gain")


@pytest.mark.parametrize("version", [2, 3])
def test_runs_of_objects_resume_unless_their_settings_differ(version, own):
    def sweep(start=0.5):
        receiver = nt.NcmaReceiver(nt.Scheme.named("sr-ncma"), own.Gain(start=start), 16)
        systems = [{"receiver": {"mine": own.Gain()}}, {"channel": nt.Fading("multipath")}]
        brief = {"snr": "all=0:3:3", "slots": 4, "packet_bytes": 16}
        return resumed_sweep(None, "objects", systems=systems, receiver=[receiver], **brief)

    with pytest.raises(nt.InputError, match="its receiver differs"):
        sweep(0.25)
    with pytest.raises(nt.InputError, match="another model"):
        train(model=own.Gain(start=0.25), output="object", **BRIEF)
    for notes in sweep(), resumed_training(None, "object", model=own.Gain(), **BRIEF):
        assert (UNCHECKED in notes and "Gain" in notes) == (version < 3)


@pytest.mark.filterwarnings("ignore:The shipped model")
@pytest.mark.parametrize("version", [2])
def test_runs_of_shipped_models_resume_although_those_were_trained_anew(version, own):
    brief = {"snr": "all=0:3:3", "slots": 4, "packet_bytes": 16}
    notes = resumed_sweep(None, "shipped", receiver="learned,learned-iterative", **brief)
    assert notes.count("has been trained anew since ncma-torch 0.2.0 made the first 2 point") == 2
    resumed_training(None, "tuned", weights="learned", **BRIEF)


def test_a_sweep_keeps_the_settings_that_its_shipped_config_had(tmp_path):
    brief = {"output": tmp_path / "sweep", "snr": "all=3", "slots": 2, "packet_bytes": 16}
    before = simulate(shipped("earlier")["learned"], **brief)
    before.model_copy(update={"points": before.points[:3], "complete": False}).save(
        brief["output"], overwrite=True
    )
    with pytest.raises(nt.InputError, match="is not this sweep"):
        simulate("learned", seed=9, **brief)
    with pytest.warns(UserWarning, match="config learned has changed since this run began"):
        after = simulate("learned", **brief)
    assert after.complete and [p.ber for p in after.points] == [p.ber for p in before.points]
    assert len(simulate("learned", overwrite=True, **brief).points) > len(before.points)


@pytest.mark.parametrize("name", ["sr-ncma", "sr-ncma-iterative"])
def test_a_training_keeps_the_settings_that_its_shipped_config_had(name, tmp_path):
    train(shipped("earlier")[name], output=tmp_path, **BRIEF | {"steps": 3})
    with pytest.raises(nt.InputError, match="a training with another"):
        train(name, output=tmp_path, seed=9, **BRIEF)
    with pytest.warns(UserWarning, match=f"config {name} has changed since this run began"):
        resumed_training(name, tmp_path, **BRIEF)
