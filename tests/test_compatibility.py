"""What a release promises: its public names, and the files that it stored.

The files in ``frozen`` never change. Each release adds a ``frozen/api*.txt`` of its new names.
"""

import csv
import dataclasses
import functools
import importlib
import inspect
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pydantic
import pytest
import torch
import typer.main
import yaml

import ncma_torch as nt
from ncma_torch.cli.main import app
from ncma_torch.experiments import (
    Result,
    decode,
    evaluate,
    load_demapper,
    simulate,
    simulate_access,
)
from ncma_torch.experiments.access.results import AccessResult
from ncma_torch.experiments.counting.results import Record
from ncma_torch.experiments.radios.beacon import Beacon, find_beacon
from ncma_torch.experiments.radios.experiment import ExperimentConfig
from ncma_torch.experiments.radios.rigs import RigConfig
from ncma_torch.experiments.recordings.evaluation import EvaluationConfig
from ncma_torch.experiments.settings.config import Config, Section
from ncma_torch.experiments.settings.layouts import LayoutConfig
from ncma_torch.hw import open_recording
from ncma_torch.train import train
from ncma_torch.train.config import TrainingConfig
from support.stored import subset

FROZEN = Path(__file__).parent / "frozen"
# Reachable, but in no docstring or page.
INTERNAL = re.compile(r"Recording(\(|\.sources)|Preambles\.zones|MeasuredFading\.check|\.codewords")
SR = nt.Scheme.named("sr-ncma")


def parameters(name, function):
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        where = place if each.kind == each.POSITIONAL_OR_KEYWORD else each.kind.name.lower()
        default = "" if each.default is each.empty else " optional"
        yield f"{name}({each.name}) {where}{default}"


def members(name, value):
    yield name
    if not (inspect.isclass(value) and issubclass(value, (Exception, pydantic.BaseModel))):
        yield from parameters(name, value)
    if dataclasses.is_dataclass(value):
        yield from (f"{name}.{field.name}" for field in dataclasses.fields(value))
    for owner in inspect.getmro(value) if inspect.isclass(value) else ():
        for key in vars(owner) if owner.__module__.startswith("ncma_torch") else ():
            if not key.startswith(("_", "model_")):
                yield f"{name}.{key}"
                if inspect.isroutine(member := getattr(value, key)) and callable(member):
                    yield from parameters(f"{name}.{key}", member)


def models(base):
    for model in base.__subclasses__():
        yield model
        yield from models(model)


def public_api():
    for package in "ncma_torch", *(f"ncma_torch.{n}" for n in ("experiments", "hw", "train")):
        module = importlib.import_module(package)
        for name in module.__all__:
            lines = members(f"{package}.{name}", getattr(module, name))
            yield from (line for line in lines if not INTERNAL.search(line))
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"ncma {name} {flag}" for each in command.params for flag in each.opts)
    for model in models(Section):
        if issubclass(model, Config) and hasattr(model, "folder"):
            yield from (f"config {model.folder} {key}" for key in model.model_fields)
    for model in models(Record):
        yield from (f"json {model.__name__} {key}" for key in model.model_fields)


def test_the_public_api_only_grows():
    frozen = {line for path in FROZEN.glob("api*.txt") for line in path.read_text().splitlines()}
    current = set(public_api())
    kept = current | {line.removesuffix(" optional") for line in current}
    assert sorted(frozen - kept) == [], "released programs would break"
    assert sorted(current - frozen) == [], "add these lines to the newest tests/frozen/api*.txt"


def test_air_format_1():
    scheme = nt.Scheme(["bpsk", "qpsk", "16qam", "split-qpsk"])
    waveforms = nt.transmit(torch.arange(108, dtype=torch.uint8).view(9, 12), scheme)
    np.testing.assert_allclose(waveforms, np.load(FROZEN / "air-1.npy"), atol=1e-5)
    assert LayoutConfig.load(FROZEN / "layout-1.yaml").layout().length == 4000


def test_air_format_3():
    layout = nt.air_layout(16, fft_size=48, prefix=5, carriers=31, users=5)
    scheme = nt.Scheme(["bpsk", "qpsk", "64qam", "bpsk", "bpsk"])
    payload = torch.arange(132, dtype=torch.uint8).view(11, 12)
    waveforms = nt.transmit(payload, scheme, layout=layout)
    np.testing.assert_allclose(waveforms, np.load(FROZEN / "air-3.npy"), atol=1e-5)


@pytest.mark.parametrize("name", ["recording-3", "own-layout-3"])
def test_recordings_with_a_layout_3(name):
    (point,) = evaluate(FROZEN / name).points
    assert (point.slots, point.per.errors, point.wrong_packets) == (1, 0, 0)


def test_beacon_2():
    heard = find_beacon(np.pad(np.load(FROZEN / "beacon-3.npy"), 100)[None], 8)
    assert heard[0] == Beacon(7, 2, tuple((n, n + 1) for n in range(8)))


def test_beacon_1():
    heard = find_beacon(np.pad(np.load(FROZEN / "beacon-1.npy"), 100)[None])
    assert heard[0] == Beacon(7, 2, ((1, 2), (3, 4), (5, 6), (7, 8)))


@pytest.mark.parametrize(("name", "code"), [("recording-1", "conv"), ("recording-2", "ldpc")])
def test_recording_truth_and_files(name, code, tmp_path):
    files = decode(FROZEN / name, output=tmp_path).files
    assert [(f.name, Path(f.path).read_text()) for f in files] == [(n, f"I am {n}") for n in "abc"]
    (point,) = evaluate(FROZEN / name).points
    assert (point.throughput["phy"], point.wrong_packets, point.code) == (4, 0, code)


def test_results_1(tmp_path):
    result = Result.load(FROZEN / "result-1.json")
    assert subset(
        json.loads((FROZEN / "result-1.json").read_text()), result.model_dump(mode="json")
    )
    result.save(tmp_path / "r")
    old, new = (
        p.read_text().partition("\n")[0].split(",")
        for p in (FROZEN / "result-1.csv", tmp_path / "r.csv")
    )
    assert set(old) <= set(new)
    assert simulate(FROZEN / "simulation-1.yaml", output=tmp_path / "r") == result
    stored = json.loads((FROZEN / "access-1.json").read_text())
    assert subset(stored, AccessResult.load(FROZEN / "access-1.json").model_dump(mode="json"))
    assert simulate_access(FROZEN / "access-1.yaml").config == stored["config"]


def test_weights_1():
    observation = nt.find_slots(
        torch.from_numpy(np.load(FROZEN / "slot-1.npy")), nt.air_layout(16), 3
    ).observation
    llr, analytic = (
        m(observation, SR).detach()
        for m in (load_demapper(SR, FROZEN / "weights-1.safetensors"), nt.JointDemapper("exact"))
    )
    expected = torch.from_numpy(np.load(FROZEN / "weights-1.llr.npy")).float()
    assert (llr - expected).norm() < 0.1 * (analytic - expected).norm()


def test_checkpoint_1(tmp_path):
    shutil.copy(FROZEN / "checkpoint-1.safetensors", tmp_path / "checkpoint.safetensors")
    steps = []
    train(FROZEN / "training-1.yaml", output=tmp_path, progress=lambda done, _: steps.append(done))
    assert steps == [3, 4]


@pytest.mark.parametrize(("kind", "name"), [(RigConfig, "rig"), (ExperimentConfig, "experiment")])
def test_radio_configs_1(kind, name):
    assert kind.load(FROZEN / f"{name}-1.yaml").frequency == 2.585e9


@pytest.fixture
def copies(tmp_path, monkeypatch):
    """A working folder with the files of 0.2, which name each other by relative paths."""
    for path in FROZEN.glob("*-2.*"):
        shutil.copy(path, tmp_path)
    monkeypatch.chdir(tmp_path)


def test_result_with_error_rates_2(copies):
    result = Result.load("result-2.json")
    assert subset(json.loads(Path("result-2.json").read_text()), result.model_dump(mode="json"))
    (point,) = result.points
    assert (point.code, point.ebn0_db) == ("ldpc", [-4, 0])
    assert (point.per.errors, point.ber.errors) == (20, 1130)
    result.save("again")
    old, new = (
        list(csv.DictReader(Path(f"{name}.csv").read_text().splitlines()))
        for name in ("result-2", "again")
    )
    assert subset(old, new)
    assert simulate("simulation-2.yaml", output="result-2") == result


def test_partial_result_2(copies):
    stored = json.loads(Path("partial-2.json").read_text())
    assert not stored["complete"]
    assert subset(stored, Result.load("partial-2").model_dump(mode="json"))
    result = simulate("partial-2.yaml", weights="weights-2.safetensors", output="partial-2")
    assert result.complete and [point.snr_db for point in result.points] == [[0] * 3, [3] * 3]
    assert subset(stored["points"], [result.points[0].model_dump(mode="json")])


def test_codes_given_as_objects_2(copies):
    code = nt.ConvolutionalCode(rate="3/4")
    assert decode("punctured-2", code=code).points[0].throughput["phy"] == 4
    with pytest.raises(nt.InputError, match="own code"):
        decode("punctured-2", code="conv")
    stored, systems = Result.load("codes-2"), [{"code": code}, {"code": nt.LdpcCode(5)}]
    settings = {"snr": 3, "slots": 4, "packet_bytes": 16, "scheme": "bpsk"}
    result = simulate(systems=systems, output="codes-2", **settings)
    assert [point.seconds for point in result.points] == [point.seconds for point in stored.points]


def test_feedback_weights_2():
    samples = torch.from_numpy(np.load(FROZEN / "slot-2.npy"))
    observation = nt.find_slots(samples, nt.air_layout(16), 3).observation
    analytic = nt.JointDemapper("exact")
    prior = nt.Prior(analytic(observation, SR)[:, :2].clamp(-4, 4), torch.tensor([[1, 2]]))
    expected = torch.from_numpy(np.load(FROZEN / "weights-2.llr.npy"))
    demapper = load_demapper(SR, FROZEN / "weights-2.safetensors")
    error = (demapper(observation, SR, prior) - expected).norm()
    demapper.feedback = False
    for other in analytic, demapper:
        assert error < 0.25 * (other(observation, SR, prior) - expected).norm()


def test_checkpoint_with_hashes_of_its_inputs_2(copies):
    Path("run").mkdir()
    shutil.copy("checkpoint-2.safetensors", "run/checkpoint.safetensors")
    resume = functools.partial(train, "checkpoint-2.yaml", recordings=["recording-2"], output="run")
    samples = Path("recording-2.sigmf-data")
    samples.write_bytes(bytes(8) + samples.read_bytes()[8:])
    with pytest.raises(nt.InputError, match="the recording recording-2"):
        resume()
    shutil.copy(FROZEN / samples, samples)
    steps = []
    training = resume(progress=lambda done, _: steps.append(done))
    assert (steps, [each["step"] for each in training.history]) == ([3, 4], [2, 4])


@pytest.mark.parametrize(
    ("kind", "name"), [(EvaluationConfig, "evaluation"), (TrainingConfig, "training")]
)
def test_configs_with_the_keys_of_2(kind, name):
    stored = yaml.safe_load((path := FROZEN / f"{name}-2.yaml").read_text())
    assert subset(stored, kind.load(path).model_dump(mode="json"))


def test_unfinished_capture_2():
    recording = open_recording(FROZEN / "unfinished-2")
    np.testing.assert_array_equal(recording.read(), np.arange(64).reshape(2, 32) / 64 * (1 + 1j))
    assert recording.gaps == ((16, 100),)
    assert recording.metadata["global"]["ncma:stopped"] == "unfinished"
