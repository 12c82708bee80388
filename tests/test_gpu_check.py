"""``make gpu-check`` outlives whatever its checks do, and needs little. CI also runs it whole."""

import os
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path
from unittest import SkipTest, mock

import pytest
import torch

from ncma_torch.experiments.workloads.jobs import Uplink, jobs
from ncma_torch.kernels import gpu
from support.gpu_check import ROOT, checks, child, compiling, report, steps
from support.gpu_check.running import Result, Step, run_steps
from support.stand_in import GPU, StandIn

CHILD = """
import json, os, sys, time
*checks, file, first = sys.argv[1:]
said = open(file, "a", buffering=1)
print(json.dumps(checks), file=said)
for check in checks[int(first):]:
    check == "crash" and (print("last words", flush=True), os.kill(os.getpid(), 9))
    check == "hang" and time.sleep(60)
    print(json.dumps({"state": "failed" if check == "poison" else "passed"}), file=said)
    check == "poison" and os._exit(3)
"""
LITTLE = """
import sys
for name in "pydantic pytest hypothesis lightning typer safetensors yaml pandas".split():
    sys.modules[name] = None
from support.gpu_check import child
child.main("cpu")
from support import gpu_cases
gpu_cases.modules()
"""


def states(tmp_path, plans, seconds=30, patience=20):
    made = [
        Step(str(number), [sys.executable, "-S", "-c", CHILD, *plan], {}, tmp_path, patience)
        for number, plan in enumerate(plans)
    ]
    run_steps(made, 1, time.monotonic() + seconds)
    assert all(step.process.poll() is not None for step in made if hasattr(step, "process"))
    return [[result.state for result in step.outcome()] for step in made], made


def test_a_crash_or_a_cuda_error_costs_one_check(tmp_path):
    found, made = states(tmp_path, [["a", "crash", "b", "poison", "c"], ["crash"], ["d"]])
    assert found == [["passed", "failed", "passed", "failed", "passed"], ["failed"], ["passed"]]
    assert "last words" in made[0].results[1].detail


def test_a_hang_costs_one_check(tmp_path):
    assert states(tmp_path, [["hang", "a"]], patience=1)[0] == [["failed", "passed"]]


def test_what_the_deadline_cuts_off_is_unfinished(tmp_path):
    found, _ = states(tmp_path, [["a", "hang", "b"], ["c"]], seconds=1)
    assert found == [["passed", "unfinished", "unfinished"], ["unfinished"]]


def test_outcomes(monkeypatch):
    def skips():
        raise SkipTest("why")

    monkeypatch.setattr(gpu, "failures", {})
    for check, state, words in (
        (lambda: "fine", "passed", "fine"),
        (skips, "skipped", "why"),
        (lambda: __import__("not_installed"), "skipped", "needs not_installed"),
        (lambda: __import__("ncma_torch.gone"), "failed", "ncma_torch.gone"),
        (lambda: gpu.failures.update(demap="no ptxas"), "failed", "no ptxas"),
        (lambda: 1 / 0, "failed", "ZeroDivisionError"),
    ):
        found = child.outcome(check)
        assert found["state"] == state and words in found["detail"]


def test_the_report_has_each_result_and_no_folder_of_the_user(tmp_path):
    speed = {"kernel": "ncma", "workload": "9 slots", "unit": "kslot/s"}
    speed |= {"rate": 1234.5, "twin_rate": 0.004, "core_rate": 30}
    results = [
        Result("timing", "ncma", "passed", speed=speed),
        Result("jobs", "sweep", "failed", f"{ROOT}/a.py\n{Path.home()}/b.py: a | b"),
    ]
    summary = report.write(tmp_path / "r.md", {"gpu": "H100"}, results, 5)
    text = (tmp_path / "r.md").read_text()
    assert "1 passed, 1 failed" in summary and os.listdir(tmp_path) == ["r.md"]
    assert all(part in text for part in ("gpu: H100", "| 1,234 | 0.004 | 30 |", "./a.py\n~/b.py"))


@pytest.mark.skipif(torch.cuda.device_count() > 0, reason="there is one")
def test_it_says_at_once_that_there_is_no_gpu(tmp_path):
    command = ["make", "gpu-check", f"PYTHON={sys.executable}", f"CHECK=--report={tmp_path}/r"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=60)
    assert done.returncode and "there is no GPU" in done.stderr and not os.listdir(tmp_path)


def test_a_mistyped_step_leaves_the_last_report(tmp_path):
    (last := tmp_path / "r").write_text("kept")
    options = f"CHECK=--device=cpu --only=timings --report={last}"
    command = ["make", "gpu-check", f"PYTHON={sys.executable}", options]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=60)
    assert done.returncode and "none of the steps" in done.stderr and last.read_text() == "kept"


def test_the_kernels_jobs_and_timings_import_little():
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    done = subprocess.run(
        [sys.executable, "-P", "-c", LITTLE], env=environment, capture_output=True
    )
    assert not done.returncode, done.stderr.decode()


def test_the_shares_compile_each_binary_once(monkeypatch):
    monkeypatch.setattr(compiling, "jobs", lambda _: [next(jobs(2))] * 2)
    launches, kernel = compiling.usual_launches(), mock.Mock()
    monkeypatch.setattr(compiling, "usual_launches", lambda: launches)
    monkeypatch.setattr(gpu, "_kernel", kernel)
    for share in range(3):
        compiling.compile_share(share, 3)
    names = sorted(call.args[0] for call in kernel.call_args_list)
    assert names == sorted(name for name, *_ in launches)
    assert 10 < len(set(names)) > len(names) / 2


def test_it_finds_the_suites_gpu_tests():
    names = {test.partition("::")[2] for test in steps.gpu_tests()}
    assert names >= {"test_whole_jobs_on_a_real_gpu", "test_without_triton"}


def test_the_jobs_draw_the_same_links_on_a_gpu_and_a_wrong_one_is_caught():
    works = {work.kernel: work for work in jobs(4, cpu_draws=True)}
    with StandIn():
        for name in "front end", "sweep", "training step":
            assert works[name].against_cpu(GPU) < 0.01, name
    seeds = iter([1, 2])
    other = replace(
        works["front end"],
        inputs=lambda at: [Uplink().recording(4, torch.Generator().manual_seed(next(seeds)), at)],
    )
    with pytest.raises(AssertionError, match="differs by 100"):
        checks.as_on_the_cpu(other, torch.device("cpu"))
