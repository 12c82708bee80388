import shutil
from dataclasses import dataclass
from pathlib import Path

import pytest
import torch
from torch import nn

import ncma_torch as nt
from ncma_torch.experiments import save_demapper, simulate
from ncma_torch.experiments.sweeps.simulation_config import SimulationConfig

FROZEN = Path(__file__).parents[1] / "frozen"
SR = nt.Scheme.named("sr-ncma")
BRIEF = {"snr": 1, "slots": 8, "packet_bytes": 16}
OWN = f"{__name__}:Scaled"


class Scaled(nn.Module):
    def __init__(self):
        super().__init__()
        self.scale = nn.Parameter(torch.tensor(1.0))

    def forward(self, observation, scheme):
        return self.scale * nt.JointDemapper()(observation, scheme)


@dataclass
class Trained:
    demapper: nn.Module
    model: str
    weights: Path


@pytest.fixture(autouse=True)
def runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "a", "lr=1,wide", "old/a", "own", "upside", "looped":
        Path("runs", name).mkdir(parents=True)
    for name in "a", "lr=1,wide", "old/a":
        save_demapper(nt.SymbolDemapper(SR), SR, f"runs/{name}")
    save_demapper(model := Scaled(), SR, "runs/own")
    model.scale.data.neg_()
    save_demapper(model, SR, "runs/upside")
    shutil.copy(FROZEN / "weights-2.safetensors", "runs/looped/model.safetensors")


@pytest.mark.parametrize(
    ("receiver", "weights", "systems"),
    [
        ("learned", "runs/lr=1,wide", {"learned": "learned"}),
        ("sic,learned", "x=runs/a,y=runs/old/a", {"sic": "sic", "x": "learned", "y": "learned"}),
        ("learned", "runs/lr=1,wide,learned", {"lr=1,wide": "learned", "learned": "learned"}),
        (
            "learned",
            [Path("runs/a"), "runs/old/a/model.safetensors"],
            {"runs/a": "learned", "old/a": "learned"},
        ),
        (
            "learned,learned-iterative",
            "runs/looped,runs/a",
            {"a": "learned", "looped": "learned-iterative"},
        ),
        ("looped,ncma", ["runs/looped"], {"looped": "learned-iterative", "ncma": "ncma"}),
        ("learned,untrained", {"x": "runs/a"}, {"x": "learned", "x (untrained)": "untrained"}),
        ({"x": "learned-iterative"}, {"x": "runs/a"}, {"x": "learned-iterative"}),
    ],
)
def test_names(receiver, weights, systems):
    config = SimulationConfig.load(receiver=receiver, weights=weights)
    for each in config, SimulationConfig.load(**config.described()):
        assert [(s.name, s.kind) for s in each.build(SR, 16)] == [*systems.items()]


def test_each_model_has_its_own_weights_and_class():
    weights = "runs/a,runs/own,runs/upside"
    result = simulate(receiver="ncma,learned", weights=weights, model=OWN, **BRIEF)
    packets = {point.system: point.packets["phy"] for point in result.points}
    assert packets["own"] == packets["ncma"] > packets["upside"] == 0
    assert result.compare("own", "upside")["difference"].item() == packets["own"] / 8
    assert [file.name for file in result.input_files] == ["a", "own", "upside"]


def test_a_training_brings_its_class():
    done = Trained(Scaled(), OWN, Path("runs/upside/model.safetensors"))
    for settings, name in [
        ({"receiver": "learned", "weights": done}, "learned"),
        ({"receiver": "learned", "weights": [done, "runs/a"]}, "upside"),
        ({"receiver": {"mine": done, "paper": "ncma"}}, "mine"),
        ({"receiver": [done, "ncma"]}, "upside"),
    ]:
        system = SimulationConfig.load(**settings).build(SR, 16)[0]
        assert (system.name, system.receiver.demapper.scale) == (name, -1)


@pytest.mark.parametrize(
    "weights", ["{channel: a, y: own}", "channel=a,y=own", "[channel=a, y=own]"]
)
def test_paths_in_yaml_start_at_its_folder(weights):
    Path("runs/c.yaml").write_text(f"receiver: learned\nweights: {weights}\nmodel: y={OWN}")
    assert [s.name for s in SimulationConfig.load("runs/c.yaml").build(SR, 16)] == ["channel", "y"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"weights": "x=runs/a,x=runs/own"}, "a name of its own"),
        ({"weights": "runs/a,runs/a/"}, "twice"),
        ({"weights": "runs/a,runs/own"}, "if you trust that code"),
        ({"weights": "runs/a,runs/old/a", "model": OWN}, "none of the weights"),
        ({"weights": "x=runs/a,y=runs/none"}, "cannot load runs/none"),
        ({"weights": "sic=runs/a", "receiver": "sic,learned"}, "two systems are called 'sic'"),
        ({"weights": {"x": Scaled()}}, "a module goes in receiver"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(nt.InputError, match=message):
        simulate(**BRIEF | {"receiver": "learned"} | settings)
