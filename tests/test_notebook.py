"""The example notebook's cells, on the CPU. Only the installation is left out."""

import json
import subprocess
from pathlib import Path

import torch

ROOT = Path(__file__).resolve().parents[1]


def test_the_cells_run(monkeypatch, capsys):
    run, installed = subprocess.run, []

    def without_pip(command, **options):
        if command[2:4] != ["pip", "install"]:
            return run(command, **options)
        installed.append(Path(command[-1]))
        return subprocess.CompletedProcess(command, 0, "", "")

    monkeypatch.setattr(subprocess, "run", without_pip)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.chdir(ROOT / "examples")
    names = {}
    for cell in json.loads(Path("gpu.ipynb").read_text())["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    assert installed == [ROOT] and "Mbit/s" in capsys.readouterr().out
    assert [point.slots for point in names["result"].points] == [100] * 9
