"""Throughput sweeps."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

from ncma_torch import __version__
from ncma_torch.channel.fading import CHANNELS
from ncma_torch.errors import InputError
from ncma_torch.experiments.counting.results import Point, Result, output_paths
from ncma_torch.experiments.files import changed_input, check_free, digest
from ncma_torch.experiments.progress import reporter
from ncma_torch.experiments.ranks import joined
from ncma_torch.experiments.settings.config import PathName
from ncma_torch.experiments.settings.devices import open_device
from ncma_torch.experiments.settings.models import own_code
from ncma_torch.experiments.sources.scanning import Progress
from ncma_torch.experiments.sources.simulated import Link, LinkSettings
from ncma_torch.experiments.sweeps.shared_slots import SharedSlots, Task
from ncma_torch.experiments.sweeps.simulation_config import SimulationConfig

_DRAWING = ("plot", "stage")  # These change no count.


def simulate(
    config: PathName | None = None,
    *,
    output: PathName | None = None,
    overwrite: bool = False,
    alone: bool = False,
    progress: Progress | bool | None = None,
    **settings: Any,
) -> Result:
    """Run a sweep. Under ``torchrun`` the ranks share each point, and all return the result.

    Args:
        config: a YAML file, or the name of a shipped one.
        output: ``OUTPUT.json`` and ``OUTPUT.csv`` are written after each point. If they hold
            the same sweep, its finished points are kept.
        alone: do not share the work, although this is one of several ranks.
        settings: keys of the config, which go on top of the file's. ``scheme``, ``channel``,
            ``impairments`` and ``points`` may be objects. ``receiver`` may be a demapper, a
            :class:`Receiver`, or a list or a dict of those and names; a dict names the curves.

    >>> simulate(scheme="ncma-bpsk", snr=[20, 20, 20], slots=32).points[0].throughput
    {'mud': 3.0, 'phy': 3.0, 'mac': 3.0}
    """
    return Sweep(config, output, overwrite, **settings).run(
        reporter(progress, "Simulating"), alone=alone
    )


class Sweep:
    """A simulation whose settings, files and receivers have all been checked.

    Attributes:
        finished: after an interrupt, the points that were done by then.
    """

    def __init__(
        self, config: PathName | None, output: PathName | None, overwrite: bool, **settings: Any
    ) -> None:
        self.config = SimulationConfig.load(config, **settings)
        self.output, self.overwrite = output, overwrite
        self.device = open_device(self.config.device)
        self.finished: Result | None = None
        self.tasks: list[Task] = []
        links: dict[str, Link] = {}
        for series in self.config.series():
            curve = series.curve
            values = curve.only(LinkSettings).values()
            key = repr([v if isinstance(v, (str, int, float)) else id(v) for v in values])
            link = links[key] = links.get(key) or Link(curve, self.device)
            systems = curve.build(curve.scheme, curve.packet_bytes, self.device, simulated=True)
            self.tasks += [
                Task(link, snr, system.at(snr), curve, name, series.case)
                for system, name in zip(systems, series.names, strict=True)
                for snr in series.snr_db
            ]

    def run(
        self, progress: Progress | None = None, result: Result | None = None, alone: bool = False
    ) -> Result:
        """``result`` is what :meth:`resumed` gave, if that has been called."""
        with joined(alone) as ranks:
            ranks.agree(self.config.described())
            first = result or ranks.first(self.resumed)
            first = self._continued(first)
            done = {(p.system, p.case, tuple(p.snr_db or ())): p for p in first.points}

            def finish(task: Task, point: Point) -> None:
                done[task.key] = point
                if self.output is not None:
                    ranks.first(lambda: self._with(first, done).save(self.output or "", True))

            def report(running: int) -> None:
                if progress is not None:
                    slots = self.config.most_slots
                    progress(len(done) * slots + running, len(self.tasks) * slots)

            groups: dict[object, list[Task]] = {}
            for task in self.tasks:
                if task.key not in done:
                    groups.setdefault((task.link, task.snr, task.system.in_turns), []).append(task)
            try:
                for tasks in groups.values():
                    SharedSlots(tasks, self.config, self.device).run(ranks, finish, report)
            except KeyboardInterrupt as interrupt:
                if done and ranks.rank == 0:
                    self.finished = self._with(first, done)
                    interrupt.add_note(self._keep(self.finished))
                raise
        return self._with(first, done) if groups else first

    def _continued(self, result: Result) -> Result:
        """A half-done sweep of another version goes on under this one, and says so."""
        if result.complete or result.version == __version__:
            return result
        note = (
            f"ncma-torch {result.version} left this sweep with {len(result.points)} of "
            f"{len(self.tasks)} points, and {__version__} went on. Draws and estimates may differ "
            "between versions; give --overwrite to simulate all points with one."
        )
        return result.model_copy(update={"version": __version__, "notes": [*result.notes, note]})

    def _keep(self, result: Result) -> str:
        """Save an interrupted sweep, and say how to go on."""
        count = f"{len(result.points)} of {len(self.tasks)} points"
        if self.output is None:
            return f"{count} were finished, and not saved. With --output a sweep can resume."
        result.save(self.output, overwrite=True)  # The interrupt may have cut the last save short.
        return (
            f"{count} are kept in {output_paths(self.output)[0]}. To resume, run the same command "
            f"again{' without --overwrite' * self.overwrite}."
        )

    def _with(self, result: Result, done: dict[Any, Point]) -> Result:
        points = [done[task.key] for task in self.tasks if task.key in done]
        changes = {"points": points, "complete": len(points) == len(self.tasks)}
        now = self.config.described()
        return result.model_copy(
            update=changes | {"left_as": _digest(now) if _changed(result.config, now) else None}
        )

    def resumed(self) -> Result:
        """What the output already holds of this sweep."""
        files = {file for task in self.tasks for file in task.system.files}
        channels = {task.curve.channel for task in self.tasks} - set(CHANNELS)
        files |= {Path(name) for name in channels if isinstance(name, str)}
        config, hashes = self.config.described(), {str(f): digest(f) for f in sorted(files)}
        code = own_code(task.curve.model for task in self.tasks)
        inputs = [*hashes.values(), *(f"{name}={value}" for name, value in code.items())]
        fresh = Result(config=config, inputs=inputs, points=[], complete=False)
        if self.output is None:
            return fresh
        path, table, figure = output_paths(self.output)
        if self.overwrite or not os.path.isfile(path):
            for each in path, table, figure:
                check_free(each, self.overwrite)
            return fresh
        remedy = "choose another name, or give --overwrite"
        try:
            earlier = Result.load(path)
        except InputError:
            raise InputError(f"{path} is not this sweep; {remedy}") from None
        drawn = {key: earlier.config.get(key) for key in _DRAWING}
        as_left = earlier.left_as == _digest(config | drawn)
        changed = [] if as_left else _changed(earlier.config, config)
        if changed:
            raise InputError(f"{path} is not this sweep: its {changed[0]} differs; {remedy}")
        if change := _changed_input(earlier.inputs, hashes, code):
            raise InputError(f"{path} is not this sweep: {change}; {remedy}")
        if redrawn := {key: config[key] for key in _DRAWING if config[key] != drawn[key]}:
            left_as = _digest(config) if as_left else earlier.left_as
            earlier = earlier.model_copy(
                update={"config": earlier.config | redrawn, "left_as": left_as}
            )
        if redrawn or not os.path.lexists(table):
            earlier.save(self.output, overwrite=True)
        return earlier


def _changed(before: dict[str, Any], now: dict[str, Any]) -> list[str]:
    before = SimulationConfig().described() | before  # Keys that came later have their defaults.
    if before["code"] is None and now["code"] == "conv" and before["scheme"][0] != "<":
        del before["code"]  # It was the default then, and is spelt out now.
    return [key for key in before if key not in _DRAWING and before[key] != now.get(key)]


def _changed_input(stored: list[str], files: dict[str, str], code: dict[str, str]) -> str | None:
    hashes = [each for each in stored if "=" not in each]
    if hashes != list(files.values()):
        names = [name for name, value in files.items() if value not in hashes] or files
        return f"its input file {', '.join(names)} differs"
    before = dict(each.rsplit("=", 1) for each in stored if "=" in each)
    return changed_input(before, code) if before else None  # Version 0.1.0 kept no hash of code.


def _digest(config: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(config).encode()).hexdigest()
