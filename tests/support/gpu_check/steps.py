"""The steps, the most telling first. Each yields its checks, as a name and a function."""

import ast
import importlib
import os
import re
import subprocess
import sys
from dataclasses import asdict
from functools import partial
from unittest import SkipTest

import torch

from ncma_torch.experiments import bench
from ncma_torch.experiments.workloads.decoders import all_decoders
from ncma_torch.experiments.workloads.jobs import jobs
from ncma_torch.kernels import gpu, native
from support.gpu_check import ROOT, checks, compiling
from support.uplinks import UPLINKS

MOST_WORKERS = 16
_KERNELS = ROOT / "ncma_torch/kernels"


def cores():
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()


def steps(device):
    """On a CPU they are a rehearsal: small, and with one of each kind."""
    real = device.type == "cuda"
    shares = min(cores(), MOST_WORKERS) - 1 if real and cores() >= 4 else 0
    modules = sorted(path.stem for path in (ROOT / "tests/support/gpu_cases").glob("[!_]*.py"))
    return {
        "build": lambda: [("the CPU's kernels", _build)],
        **{f"compiling, {n + 1}": partial(_compiling, device, n, shares) for n in range(shares)},
        "jobs": partial(_jobs, device, "usual"),
        "modes": partial(_modes, device),
        "training": partial(_training, device),
        **{f"kernels, {m}": partial(_cases, device, m) for m in (modules if real else ["ldpc"])},
        **{f"jobs, {u}": partial(_jobs, device, u) for u in UPLINKS if real and u != "usual"},
        "tests": partial(_tests, device),
        "timing": partial(_timing, device),
    }


def _without_triton(device):
    """Why no kernel can run here, if so. The twins are then chosen, and the rest goes on."""
    if device.type != "cuda" or gpu.works(device):
        return None
    gpu.serves = lambda _: False
    return gpu.failures.get("all", "Triton 3.5 or later is missing, or NCMA_KERNELS=torch")


def _skip(reason):
    raise SkipTest(reason)


def _fail(reason):
    raise RuntimeError(reason)


def _one_core():
    if (kernels := native.active_kernels()) == native.PLAIN:
        _fail("the speeds of one core are those of plain torch, and far too low")
    return f"the speeds of one core are those of the {kernels} kernels"


def _build():
    built = _KERNELS / "native/_kernels.abi3.so"
    newest = max(path.stat().st_mtime for path in _KERNELS.glob("*/*.[ch]"))
    if built.exists() and built.stat().st_mtime >= newest:
        return "already built"
    folder = "build/gpu-check"
    command = [sys.executable, "setup.py", "-q", "build_ext", "-b", folder, "-t", folder]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    for made in (ROOT / folder).rglob("_kernels*.so"):
        made.replace(built)  # At once, since other steps may be loading it.
        return "built"
    why = re.findall(r".*(?:error|failed).*", done.stderr, re.IGNORECASE)[:1]
    raise SkipTest(
        " ".join(["plain torch serves, for want of a C compiler or setuptools 77.", *why])
    )


def _compiling(device, *share):
    reason = _without_triton(device)
    work = partial(_skip, reason) if reason else partial(compiling.compile_share, *share)
    yield "a share of the usual jobs' kernels", work


def _jobs(device, uplink):
    if reason := _without_triton(device):
        yield "Triton's kernels", partial(_fail, f"none can run, so the twins do: {reason}")
    real = device.type == "cuda"
    works = [*jobs(100 if real else 4, UPLINKS[uplink], cpu_draws=True)]
    for work in works + [*all_decoders(100)] * (real and uplink == "usual"):
        yield f"{work.kernel} ({work.name})", partial(checks.as_on_the_cpu, work, device)


def _modes(device):
    reason = _without_triton(device) if device.type == "cuda" else "it needs a GPU"
    yield "CUDA graph", partial(_skip, reason) if reason else partial(checks.in_a_graph, device)
    yield "a recording in blocks", partial(checks.recording, device)
    for work in jobs(100) if device.type == "cuda" else [*jobs(2)][:2]:
        yield f"deterministic {work.kernel}", partial(checks.deterministic, work, device)
        yield f"autocast {work.kernel}", partial(checks.under_autocast, work, device)


def _training(device):
    _without_triton(device)
    yield "resumed, in mixed precision", partial(checks.resumed_training, device)


def _cases(device, module):
    real = device.type == "cuda"
    os.environ["TRITON_INTERPRET"] = str(int(not real))
    reason = _without_triton(device) if real or gpu.has_triton() else "it needs Triton"
    cases = importlib.import_module(f"support.gpu_cases.{module}").CASES
    for case in cases if real else cases[:1]:
        yield case.__name__, partial(_skip, reason) if reason else partial(_case, case, device)


def _case(case, device):
    try:
        case(device.type)
    except torch.cuda.OutOfMemoryError:
        raise SkipTest("the GPU's memory is too small beside the other steps") from None


def gpu_tests():
    """The suite's tests that ask for a GPU, but for the kernels' cases, which have their steps."""
    for path in sorted((ROOT / "tests").rglob("test_*.py")):
        if "cuda.is_available()" in (text := path.read_text()) and "twins" not in path.name:
            for node in ast.parse(text).body:
                is_test = getattr(node, "name", "").startswith("test_")
                if is_test and "cuda.is_available()" in ast.unparse(node):
                    yield f"{path.relative_to(ROOT)}::{node.name}"


def _tests(device):
    for test in [*gpu_tests()][0 if device.type == "cuda" else -1 :]:
        yield test.partition("::")[2], partial(_pytest, test)


def _pytest(test):
    for name in "pytest", "hypothesis", "pydantic", "typer", "lightning":
        if not importlib.util.find_spec(name):
            raise ModuleNotFoundError(name=name)
    command = [sys.executable, "-P", "-m", "pytest", "-q", "-rs", "-p", "no:cacheprovider", test]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert not done.returncode, (done.stderr + done.stdout)[-1000:]
    if skipped := re.search(r"^SKIPPED .*?: (.*)", done.stdout, re.MULTILINE):
        raise SkipTest(skipped[1])


def _timing(device):
    yield "the CPU's kernels", _one_core
    if reason := _without_triton(device):
        yield "Triton's kernels", partial(_skip, f"all speeds are the twins': {reason}")
    if device.type == "cuda":
        pairs, seconds = bench.compared(device, 2000) if reason else bench.compared(device), 0.2
    else:
        pairs, seconds = bench.compared(device, 50)[::10], 0
    for works in pairs:
        yield works[0].kernel, lambda w=works: asdict(bench.compare_speeds(*w, seconds, device))
