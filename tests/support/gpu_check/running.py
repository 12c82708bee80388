"""Runs steps in child processes, so that a crash or a hang costs only the check that caused it."""

import contextlib
import json
import os
import signal
import subprocess
import time
from dataclasses import dataclass, field
from pathlib import Path

from support.gpu_check import FAILED, GO_ON, UNFINISHED


@dataclass(frozen=True)
class Result:
    step: str
    check: str
    state: str
    detail: str = ""
    seconds: float = 0.0
    speed: dict | None = None


@dataclass(eq=False)
class Step:
    """``command`` also gets a file and the number of the first check that is left.

    To that file it writes lines of JSON: the names of all its checks, and then each one's result.
    A check fails if it takes more than ``patience`` seconds.
    """

    name: str
    command: list[str]
    environment: dict[str, str]
    folder: Path
    patience: float
    checks: list[str] = field(default_factory=lambda: ["start"])
    results: list[Result] = field(default_factory=list)

    def start(self):
        self.file, self.log = (self.folder / f"{self.name}.{end}" for end in ("json", "log"))
        self.file.write_text("")
        self.taken, self.heard = 0, time.monotonic()
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                [*self.command, self.file, str(len(self.results))],
                env=self.environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def has_ended(self):
        """Takes its new results. If it died or hangs, the check in hand fails."""
        status, patience = self.process.poll(), self.patience
        self._listen()
        hangs = status is None and time.monotonic() - self.heard > patience
        if hangs:
            self.stop()
        if self.is_open() and (hangs or status not in (None, GO_ON)):
            why = f"no answer in {patience:g} s" if hangs else f"the process ended with {status}"
            tail = self.log.read_text(errors="replace")[-2000:]
            self._add(FAILED, f"{tail}\n{why}".strip(), time.monotonic() - self.heard)
        return hangs or status is not None

    def is_open(self):
        return len(self.results) < len(self.checks)

    def stop(self):
        """With the compilers that it started. One that is stuck in the driver is left behind."""
        with contextlib.suppress(ProcessLookupError, subprocess.TimeoutExpired):
            os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait(0.5)
        self._listen()

    def outcome(self):
        left = self.checks[len(self.results) :]
        why = "the time ran out, or the run was stopped"
        return [*self.results, *(Result(self.name, check, UNFINISHED, why) for check in left)]

    def _listen(self):
        *lines, _ = self.file.read_text().split("\n")  # The last is not whole yet.
        for said in map(json.loads, lines[self.taken :]):
            self.taken, self.heard = self.taken + 1, time.monotonic()
            if isinstance(said, list):
                self.checks = said
            else:
                self._add(**said)

    def _add(self, *values, **named):
        result = Result(self.name, self.checks[len(self.results)], *values, **named)
        self.results.append(result)
        last = result.detail.rpartition("\n")[2]
        print(f"{result.state:8} {self.name}: {result.check}  {last:.150}".rstrip(), flush=True)


def run_steps(steps, workers, deadline):
    """Some at once and in order, until all are done or ``time.monotonic()`` is the deadline."""
    waiting, running = list(steps), []
    try:
        while (waiting or running) and time.monotonic() < deadline:
            while waiting and len(running) < workers:
                waiting[0].start()
                running.append(waiting.pop(0))
            time.sleep(0.05)
            for step in [step for step in running if step.has_ended()]:
                running.remove(step)
                waiting[:0] = [step] * step.is_open()
    finally:
        for step in running:
            step.stop()
