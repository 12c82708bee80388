import json

import pytest
import safetensors.torch
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import ncma_torch as nt
from ncma_torch.experiments import load_demapper
from ncma_torch.experiments.settings.locations import shipped
from ncma_torch.experiments.settings.weights import read_tensors, weights_path, write_tensors
from ncma_torch.train import train
from ncma_torch.train.config import TrainingConfig
from ncma_torch.train.data import SlotData
from support.processes import on_two_ranks

SR = nt.Scheme.named("sr-ncma")
TINY = {
    "model_settings": {"rounds": 1},
    "steps": 6,
    "batch": 3,
    "validate_every": 2,
    "validation_batches": 1,
}
MINE = """
import torch
import ncma_torch as nt

class Scaled(torch.nn.Module):
    def __init__(self, scheme, start=1.0):
        super().__init__()
        self.scale = torch.nn.Parameter(start + 0.01 * torch.rand(()))

    def forward(self, observation, scheme):
        return self.scale * nt.JointDemapper("exact")(observation, scheme)
"""


def same(one, other):
    return all(map(torch.equal, one.state_dict().values(), other.state_dict().values()))


def test_it_learns_and_tensorboard_shows_the_baseline(tmp_path):
    done = train(
        "quick", output=tmp_path, steps=30, batch=6, validate_every=15, validation_batches=4
    )
    learned, analytic = done.history[-1]["learned"], done.history[-1]["analytic"]
    assert learned["loss"] < 0.95 * analytic["loss"]
    assert learned["mutual_information"] == pytest.approx(1 - learned["loss"])
    assert learned["packet_error_rate"] <= analytic["packet_error_rate"]
    assert same(done.demapper, load_demapper(SR, tmp_path))
    tags = EventAccumulator(str(tmp_path / "tensorboard")).Reload().Tags()["scalars"]
    trained = "loss", "mutual_information", "equation_error_rate"
    for stage, measures in ("training", trained), ("validation", [*learned, "throughput"]):
        for measure in measures:
            assert {f"{stage}_{measure}/learned", f"{stage}_{measure}/analytic"} <= set(tags)


def test_a_resumed_training_ends_as_an_unbroken_one(tmp_path):
    def interrupt(done, total):
        if done == 5:
            raise RuntimeError("power cut")

    whole = train(output=tmp_path / "a", **TINY)
    with pytest.raises(RuntimeError, match="power cut"):
        train(output=tmp_path / "b", progress=interrupt, **TINY)
    steps = []
    resumed = train(output=tmp_path / "b", progress=lambda done, _: steps.append(done), **TINY)
    assert steps == [5, 6] and same(whole.demapper, resumed.demapper)
    assert resumed.history == whole.history == train(output=tmp_path / "b", **TINY).history
    with pytest.raises(nt.InputError, match="another seed"):
        train(output=tmp_path / "b", seed=1, **TINY)
    assert not same(
        whole.demapper, train(output=tmp_path / "b", seed=1, overwrite=True, **TINY).demapper
    )


@pytest.mark.parametrize(
    "settings",
    [
        {"loss": "decoded", "scheme": "dr-ncma"},
        {"precision": "bf16-mixed"},
        {
            "precision": "bf16-mixed",
            "model": "symbol",
            "model_settings": {},
            "simulation": {"link": "ideal"},
        },
    ],
)
def test_other_losses_precisions_and_models(settings, tmp_path):
    done = train(output=tmp_path, **TINY | settings)
    assert 0 < done.history[-1]["learned"]["loss"] < 1
    scheme = nt.Scheme.named(settings.get("scheme", "sr-ncma"))
    assert not same(done.demapper, load_demapper(scheme, tmp_path, trained=False))


@pytest.mark.slow
def test_two_ranks(tmp_path):
    (tmp_path / "c.yaml").write_text(json.dumps(settings := TINY | {"validation_batches": 3}))
    printed = json.loads(on_two_ranks("train", tmp_path / "c.yaml", "-o", tmp_path / "a", "--json"))
    assert [row["step"] for row in printed["history"]] == [2, 4, 6]
    alone = train(output=tmp_path / "b", **settings)
    assert not same(load_demapper(SR, tmp_path / "a"), alone.demapper)
    for key in "analytic", "slots":  # Three parts do not divide between two ranks.
        assert printed["history"][-1][key] == pytest.approx(alone.history[-1][key], 1e-6)


def test_fine_tuning_on_recordings(ncma, take, tmp_path):
    arguments = (
        "--weights",
        "learned",
        "--recordings",
        take.recording.parent,
        "--learning-rate",
        1e-4,
    )
    assert ncma("train", *arguments, "--steps", 2, "--batch", 2, "-o", tmp_path).status == 0
    pairs = zip(
        load_demapper(SR).parameters(), load_demapper(SR, tmp_path).parameters(), strict=True
    )
    assert 0 < max((a - b).abs().max() for a, b in pairs) < 1e-3
    done = ncma(
        "evaluate", take.recording, "--receiver", "learned", "--weights", tmp_path, "--json"
    )
    assert done.json()["points"][0]["throughput"]["phy"] == 4


def test_recordings_beside_simulation_are_split(take):
    data = SlotData(TrainingConfig(recordings=take.recording, simulation={}, validation_share=0.3))
    sides = [{int(i["start"]) for i in s[0]} for s in (data.sides.trained, data.sides.held)]
    assert not sides[0] & sides[1] and len(sides[0] | sides[1]) == 40
    assert data.training.shares == [1, 1]


def test_a_users_own_module(ncma, refusal, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my_models.py").write_text(MINE)
    settings = {"model": "my_models:Scaled", "model_settings": {"start": 0.2}, "learning_rate": 0.1}
    assert train(output="a", **TINY | settings).demapper.scale > 0.4
    flags = "simulate", "--receiver", "learned", "--weights", "a", "--slots", 5
    assert "--model my_models:Scaled" in refusal(*flags)
    assert ncma(*flags, "--model", "my_models:Scaled").status == 0
    assert "not a torch.nn.Module" in refusal("train", "-o", "b", "--model", "os:getcwd")


def test_wrong_and_damaged_weights_are_refused_by_name(refusal, tmp_path):
    flags, path = ("simulate", "--receiver", "learned"), tmp_path / "w.safetensors"
    assert "is for sr-ncma, not dr-ncma" in refusal(*flags, "--scheme", "dr-ncma")
    good = weights_path(None).read_bytes()
    foreign = safetensors.torch.save({"a": torch.ones(1)})
    for content in b"", good[:-9], good[:-1] + bytes([good[-1] ^ 1]), b"\x80\x04K\x01.", foreign:
        path.write_bytes(content)
        assert "w.safetensors" in refusal(*flags, "--weights", path)
    tensors, description = read_tensors(weights_path(None))
    for change in {"format_version": 2}, {"model_settings": {"rounds": 2}}:
        write_tensors(tensors, description | change, path)
        assert "w.safetensors" in refusal(*flags, "--weights", path)


def test_bad_settings(refusal, tmp_path):
    assert "did you mean 'grid'" in refusal("train", "-o", tmp_path, "--model", "gird")
    assert "decoded" in refusal("train", "-o", tmp_path, "--loss", "bits")
    with pytest.raises(nt.InputError, match="waveform link"):
        train(output=tmp_path, simulation={"link": "ideal"}, **TINY)


@pytest.mark.parametrize("name", shipped("training"))
def test_shipped_configs_are_valid(name):
    assert SlotData(TrainingConfig.load(name)).training[0].bits.shape[1] == 11
