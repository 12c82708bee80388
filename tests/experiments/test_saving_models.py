"""A user's model as a file of weights."""

import json
import subprocess
import sys

import pytest
import torch

import ncma_torch as nt
from ncma_torch.experiments import (
    load_demapper,
    save_demapper,
)
from support.own_parts import Mixing

SR = nt.Scheme.named("sr-ncma")

SCRIPT = """
import torch, ncma_torch as nt
from ncma_torch.experiments import save_demapper

class Scaled(torch.nn.Module):
    def __init__(self, size=1):
        super().__init__()
        self.size, self.scale = size, torch.nn.Parameter(torch.zeros(size))

    def forward(self, observation, scheme):
        return self.scale.sum() * nt.JointDemapper()(observation, scheme)

if __name__ == "__main__":
    model = Scaled(3)
    model.scale.data += 1
    print(save_demapper(model, "sr-ncma", "mine.safetensors"))
"""


def test_a_model_from_a_script_loads_in_the_commands(tmp_path, ncma, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own_script.py").write_text(SCRIPT)
    name = subprocess.check_output(
        [sys.executable, "-W", "error::UserWarning", "own_script.py"], text=True
    ).strip()
    flags = "--weights=mine.safetensors", f"--model={name}", "--snr=all=20", "--slots=4", "--json"
    done = ncma("simulate", "--receiver=learned,untrained", *flags)
    assert name == "own_script:Scaled"
    assert [p["throughput"]["phy"] for p in json.loads(done.out)["points"]] == [4, 0]


def test_saving_keeps_settings_and_warns_where_it_cannot(tmp_path):
    grid = nt.GridDemapper(SR, rounds=1, width=4, seed=2)
    assert save_demapper(grid, SR, tmp_path / "grid") == "grid"
    torch.testing.assert_close(load_demapper(SR, tmp_path / "grid").state_dict(), grid.state_dict())
    with pytest.raises(nt.InputError, match="exists"):
        save_demapper(grid, SR, tmp_path / "grid")
    model = Mixing(SR, 2)
    del model.depth
    with pytest.warns(UserWarning, match="give settings="):
        save_demapper(model, SR, tmp_path / "deep")
    assert len(load_demapper(SR, tmp_path / "deep", model).layers) == 2
