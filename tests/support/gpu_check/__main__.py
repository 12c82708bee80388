"""Checks and times the kernels on a GPU, and writes a report. Exits with 1 unless all is well."""

import argparse
import contextlib
import json
import math
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from support.gpu_check import FAILED, ROOT, UNFINISHED, report
from support.gpu_check.running import Step, run_steps

SECONDS = 460
CHECKING = 0.7  # The share of that after which checks give way to the timing.
ONE_CHECK = 180  # Seconds, in which it may compile all the kernels of a job.
CHILD = (sys.executable, "-P", "-m", "support.gpu_check.child")


def main():
    parser = argparse.ArgumentParser("gpu-check", description=__doc__)
    parser.add_argument("--device", default="cuda", choices=["cuda", "cpu"], help="cpu rehearses")
    parser.add_argument("--report", default=ROOT / "results/gpu-check.md", type=Path)
    parser.add_argument("--seconds", default=SECONDS, type=float, help="when it ends at the latest")
    parser.add_argument("--only", default="", help="the steps whose names hold this text")
    options, began = parser.parse_args(), time.monotonic()
    if not 0 < options.seconds < 1e6:
        parser.error("--seconds must be a positive number")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryDirectory(prefix="gpu-check") as name:
        folder = Path(name)
        environment = os.environ | {"PYTHONPATH": _path(folder)}
        plan = _plan(options.device, environment, min(options.seconds, ONE_CHECK))
        if not any(options.only in step for step in plan["steps"]):
            parser.error(f"--only matches none of the steps: {'; '.join(plan['steps'])}")
        report.prepare(options.report)
        *checks, timing = (
            _step(step, options.device, environment, folder) for step in plan["steps"]
        )
        # The CPU's kernels are always built, since plain torch would flatter the GPU.
        phases = [
            (
                [s for s in steps if options.only in s.name or s.name == "build"],
                began + share * options.seconds,
            )
            for steps, share in ((checks, CHECKING), ([timing], 1))
        ]
        with contextlib.suppress(KeyboardInterrupt):
            for steps, deadline in phases:
                run_steps(steps, plan["workers"], deadline)
        results = [result for steps, _ in phases for step in steps for result in step.outcome()]
    print(report.write(options.report, plan["system"], results, time.monotonic() - began))
    return not results or any(result.state in (FAILED, UNFINISHED) for result in results)


def _step(name, device, environment, folder):
    if name != "timing":  # The last variable is what cuBLAS needs for the deterministic mode.
        environment = environment | {"OMP_NUM_THREADS": "1", "CUBLAS_WORKSPACE_CONFIG": ":4096:8"}
    patience = math.inf if name.startswith(("build", "compiling")) else ONE_CHECK
    return Step(name, [*CHILD, device, name], environment, folder, patience)


def _path(folder):
    """This checkout as the package that it installs as, before any other."""
    package = folder / "ncma_torch"
    package.mkdir()
    mapped = (
        path.parent for path in ROOT.glob("*/__init__.py") if path.parent.name != package.name
    )
    for path in *(ROOT / package.name).iterdir(), *mapped:
        (package / path.name).symlink_to(path)
    given = os.environ.get("PYTHONPATH")
    return os.pathsep.join(filter(None, [str(folder), str(ROOT / "tests"), given]))


def _plan(device, environment, seconds):
    try:
        done = subprocess.run(
            [*CHILD, device], env=environment, capture_output=True, text=True, timeout=seconds
        )
    except subprocess.TimeoutExpired:
        sys.exit(f"gpu-check: torch gave no answer in {seconds:g} s")
    if done.returncode:
        last = done.stderr.strip().rpartition("\n")[2]
        sys.exit(f"gpu-check: {last} ({sys.executable}; choose another with PYTHON=...)")
    return json.loads(done.stdout.splitlines()[-1])


if __name__ == "__main__":
    sys.exit(main())
