import json
from types import SimpleNamespace

import pytest
import torch
import typer
from typer.testing import CliRunner

from ncma_torch.cli.bench import bench
from ncma_torch.experiments import bench as experiment
from ncma_torch.kernels import gpu
from ncma_torch.kernels.native import active_kernels


def run(*arguments):
    app = typer.Typer()
    app.command()(bench)
    return CliRunner().invoke(app, arguments)


def test_json():
    report = json.loads(run("--seconds", "0", "--threads", "1", "--json").stdout)
    assert (report["kernels"], report["threads"]) == (active_kernels(), 1)
    assert all(speed["rate"] > 0 for speed in report["speeds"])


def test_the_table_names_the_kernels_and_units():
    result = run("--seconds", "0")
    assert result.exit_code == 0
    for word in active_kernels(), "viterbi", "bcjr", "Mbit/s", "Msymbol/s":
        assert word in result.stdout


def test_the_help_has_an_example():
    assert "Example: ncma bench" in run("--help").stdout


@pytest.mark.parametrize("threads", ["0", "many"])
def test_bad_threads_exit_with_status_2(threads):
    assert run("--threads", threads).exit_code == 2


def test_a_gpu_report_has_the_twins_and_the_fallbacks(monkeypatch):
    """The CPU stands in for the device, and each call is run but not timed."""

    def timed(call, *_):
        plain = active_kernels() == "torch"
        plain or call()
        return (4.0 if plain else 1.0) * 1e-6, 2

    workloads = experiment._gpu_workloads
    monkeypatch.setattr(experiment, "MANY_FRAMES", 200)
    monkeypatch.setattr(experiment, "_gpu_workloads", lambda _: workloads(100))
    monkeypatch.setattr(experiment, "_best_time", timed)
    monkeypatch.setattr(experiment, "open_device", lambda _: SimpleNamespace(type="cuda"))
    monkeypatch.setattr(experiment, "check_against_cpu", lambda _: None)
    monkeypatch.setattr(experiment, "_system", lambda _: {"gpu": "Tesla T4"})
    move = torch.Tensor.to
    monkeypatch.setattr(
        torch.Tensor,
        "to",
        lambda t, *a, **k: t if a and isinstance(a[0], SimpleNamespace) else move(t, *a, **k),
    )
    monkeypatch.setattr(gpu, "serves", lambda _: True)
    monkeypatch.setattr(gpu, "failures", {"ldpc": "no ptxas"})
    speeds = json.loads(run("--device", "cuda", "--json").stdout)["speeds"]
    assert all(s["rate"] == pytest.approx(4 * s["twin_rate"]) for s in speeds)
    names = {s["kernel"] for s in speeds}
    assert names > {"ldpc", "viterbi packets, frame per thread", "demap exact with gradient"}
    text = run("--device", "cuda").stdout
    assert all(words in text for words in ("twin", "ldpc (no ptxas)", "Tesla T4"))
    monkeypatch.setattr(gpu, "failures", dict.fromkeys(experiment._OPERATORS, "no compiler"))
    assert json.loads(run("--device", "cuda", "--json").stdout)["kernels"] == "torch"
