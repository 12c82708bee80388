import json
from dataclasses import replace

import pytest
import torch
import typer
from typer.testing import CliRunner

from ncma_torch.cli.bench import bench
from ncma_torch.experiments import bench as experiment
from ncma_torch.experiments.workloads.workload import Workload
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


def test_a_gpu_report_has_the_twins_one_core_and_the_fallbacks(monkeypatch):
    """Nothing is run: a call takes 1 µs on the GPU, 4 with the twins, and 8 on one core."""

    def timed(call, seconds, device):
        on_core = device.type == "cpu" and torch.get_num_threads() == 1
        return 1e-6 * call.count * (8 if on_core else 4 if active_kernels() == "torch" else 1), 2

    def idle(works):
        return lambda size: (replace(work, inputs=lambda _: ()) for work in works(size))

    monkeypatch.setattr(Workload, "on", lambda work, _: work)
    for name in "jobs", "all_decoders":
        monkeypatch.setattr(experiment, name, idle(getattr(experiment, name)))
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda _: (1 << 30, 16 << 30))
    monkeypatch.setattr(experiment, "_best_time", timed)
    monkeypatch.setattr(experiment, "open_device", torch.device)
    monkeypatch.setattr(experiment, "check_against_cpu", lambda _: None)
    monkeypatch.setattr(experiment, "describe_system", lambda _: {"gpu": "Tesla T4"})
    monkeypatch.setattr(gpu, "works", lambda _: True)
    monkeypatch.setattr(gpu, "failures", {"ldpc": "no ptxas"})
    try:
        report = json.loads(run("--device", "cuda", "--threads", "2", "--json").stdout)
        assert report["threads"] == 2
    finally:
        torch.set_num_threads(1)
    rates = {s["kernel"]: [s["rate"], s["twin_rate"], s["core_rate"]] for s in report["speeds"]}
    for name in "ldpc", "viterbi packets", "viterbi, frame per thread", "demap exact with gradient":
        assert rates[name] == pytest.approx([1, 1 / 4, 1 / 8])
    for name in "front end", "ncma", "iterative", "list 8", "sweep", "training step":
        assert rates[name] == pytest.approx([1000, 250, 125])
    text = run("--device", "cuda").stdout
    assert all(each in text for each in ("Plain PyTorch", "core", "ldpc (no ptxas)", "Tesla T4"))
    monkeypatch.setattr(gpu, "works", lambda _: False)
    assert json.loads(run("--device", "cuda", "--json").stdout)["kernels"] == "torch"
