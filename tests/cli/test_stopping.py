"""Signals, resuming after a change, and training that does not learn."""

import contextlib
import importlib
import json
import signal
import sys

import pytest
import torch
from lightning.pytorch.utilities import rank_zero_only

import ncma_torch as nt
from ncma_torch.experiments import Result, simulate, synthesize
from ncma_torch.train import train

MODEL = """
import torch
import ncma_torch as nt

class Own(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.w = torch.nn.Parameter(torch.tensor(0.3))

    def forward(self, observation, scheme):
        w = self.w
        return ({}) * nt.JointDemapper("exact")(observation, scheme)
"""
TINY = {"model": "own:Own", "steps": 6, "batch": 1, "validate_every": 4, "validation_batches": 1}
IDEAL = TINY | {"simulation": {"link": "ideal", "snr": 0}, "packet_bytes": 16}
SWEEP = "simulate", "--snr", "all=0:4:2", "--slots", 8


@pytest.fixture
def model(tmp_path, monkeypatch):
    """Writes own.py with the given scale of the LLRs, and a config that trains it."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "t.yaml").write_text(json.dumps(IDEAL | {"version": 1}))

    def write(scale="w"):
        (tmp_path / "own.py").write_text(MODEL.format(scale))
        sys.modules.pop("own", None)
        importlib.invalidate_caches()

    yield write
    sys.modules.pop("own", None)


def send(monkeypatch, command, number, after):
    """The command gets a real signal once its progress reaches ``after``."""

    def progress(done, total):
        if done >= after and not sent:
            sent.append(number)
            signal.raise_signal(number)

    sent, module = [], importlib.import_module(f"ncma_torch.cli.{command}")
    monkeypatch.setattr(module, "progress_bar", lambda *_, **__: contextlib.nullcontext(progress))


def test_a_training_is_saved_at_the_step_of_a_signal(ncma, model, monkeypatch):
    model("w + 0.001 * torch.rand(())")
    whole = train("t.yaml", output="whole")
    for number, step in (signal.SIGTERM, 1), (signal.SIGHUP, 3), (signal.SIGTERM, 4), (15, 5):
        send(monkeypatch, "train", number, step)
        done = ncma("train", "t.yaml", "-o", "cut")
        assert done.status == 128 + number
        assert f"Step {step} of 6 is saved" in done.err and "To resume" in done.err
    steps = []
    resumed = train("t.yaml", output="cut", progress=lambda done, _: steps.append(done))
    assert steps == [6] and resumed.history == whole.history and not resumed.notes
    assert torch.equal(resumed.demapper.w, whole.demapper.w)


def test_python_gets_the_interrupt_and_keeps_its_handlers(model):
    def interrupt(done, total):
        raise KeyboardInterrupt

    model()
    before = signal.getsignal(signal.SIGINT)
    with pytest.raises(KeyboardInterrupt):
        train("t.yaml", output="a", progress=interrupt)
    assert signal.getsignal(signal.SIGINT) is before


def test_a_stopped_sweep_shows_its_points_and_names_another_version(ncma, model, monkeypatch):
    send(monkeypatch, "simulate", signal.SIGTERM, 16)
    done = ncma(*SWEEP, "--json")
    assert done.status == 143 and "2 of 3 points" in done.err
    assert len(done.json()["points"]) == 2 and not done.json()["complete"]
    Result(**done.json() | {"version": "0.1.0"}).save("old")
    resumed = ncma(*SWEEP, "--json", "-o", "old")
    assert resumed.json()["version"] == nt.__version__
    assert "0.1.0 left this sweep with 2 of 3" in Result.load("old").notes[0] in resumed.err


@pytest.mark.parametrize("command", ["synthesize", "decode", "evaluate"])
def test_other_commands_leave_no_part_of_a_file(ncma, take, tmp_path, monkeypatch, command):
    send(monkeypatch, command, signal.SIGTERM, 1)
    given = ["--slots", 4] if command == "synthesize" else [take.recording]
    done = ncma(command, *given, "-o", tmp_path / "out")
    assert done.status == 143 and "Stopped by SIGTERM. Only finished files" in done.err
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_changed_code_and_weights_are_named(model):
    model()
    sweep = {"receiver": "learned", "model": "own:Own", "weights": "a", "slots": 2, "snr": "all=0"}
    train("t.yaml", output="a", steps=1)
    train("t.yaml", output="b", steps=1, weights="a")
    first = simulate(output="s", **sweep)
    model("w  # The same.\n")
    assert simulate(output="s", **sweep) == first
    model("2 * w")
    with pytest.raises(nt.InputError, match="code of own:Own has changed"):
        train("t.yaml", output="a", steps=1)
    with pytest.raises(nt.InputError, match="code of own:Own has changed"):
        simulate(output="s", **sweep)
    first.model_copy(update={"inputs": first.inputs[:1]}).save("s", overwrite=True)
    assert simulate(output="s", **sweep).points == first.points  # As released.
    model()
    train("t.yaml", output="a", steps=2, overwrite=True)
    with pytest.raises(nt.InputError, match="starting weights a has changed"):
        train("t.yaml", output="b", steps=1, weights="a")


def test_changed_recordings_are_named(model):
    model()
    settings = TINY | {"steps": 1, "recordings": "r.sigmf-meta", "output": "a"}
    made = synthesize([], "r", slots=12, packet_bytes=32)
    assert train(**settings).history == train(**settings).history
    data = made.recording.with_suffix(".sigmf-data")
    samples = data.read_bytes()
    data.write_bytes(bytes([samples[0] ^ 1]) + samples[1:])  # One bit, with the metadata as it was.
    with pytest.raises(nt.InputError, match=r"recording r\S* has changed"):
        train(**settings)
    data.write_bytes(samples)
    made.truth.unlink()
    with pytest.raises(nt.InputError, match=r"truth of r\S* is gone"):
        train(**settings)
    synthesize([], "r", slots=12, packet_bytes=32, seed=1, overwrite=True)
    with pytest.raises(nt.InputError, match=r"recording r\S* has changed"):
        train(**settings)


def test_gradients_that_are_never_finite_stop_it(ncma, model, tmp_path):
    model("1 + (0 * w).sqrt()")
    done = ncma("train", "t.yaml", "-o", "a")
    assert done.status == 2 and "6 steps in a row were not finite" in done.err
    assert not done.out and not (tmp_path / "a" / "model.safetensors").exists()


@pytest.mark.parametrize(
    ("scale", "said"),
    [
        ("1 + 0 * w", "no weight has moved"),
        ("2 * w.detach() - w", "is no better than"),
        ("w + (0 * w + (torch.initial_seed() != 2)).sqrt() - 1", "1 of 6 steps were skipped"),
    ],
)
def test_it_says_what_went_wrong(ncma, model, scale, said):
    model(scale)
    assert said in ncma("train", "t.yaml", "-o", "a").err


def test_slurm_does_not_set_the_rank(model, monkeypatch, tmp_path):
    model()
    for key, value in {"SLURM_NTASKS": "2", "SLURM_PROCID": "1", "WORLD_SIZE": "2"}.items():
        monkeypatch.setenv(key, value)
    monkeypatch.setattr(rank_zero_only, "rank", 1)  # What Lightning makes of those on import.
    train("t.yaml", output="a", steps=1)
    assert list((tmp_path / "a" / "tensorboard").glob("events.*"))
