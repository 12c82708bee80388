"""Throughput sweeps."""

import hashlib
import json
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ncma_torch import __version__
from ncma_torch.errors import InputError
from ncma_torch.experiments.counting.results import Point, Result, output_paths, with_efficiency
from ncma_torch.experiments.counting.spreads import spread_notes
from ncma_torch.experiments.files import changed_input, check_free, digest
from ncma_torch.experiments.progress import reporter
from ncma_torch.experiments.ranks import Ranks, joined
from ncma_torch.experiments.settings.channels import is_channel_file
from ncma_torch.experiments.settings.codes import respelt
from ncma_torch.experiments.settings.config import PathName
from ncma_torch.experiments.settings.devices import open_device
from ncma_torch.experiments.settings.grids import is_file
from ncma_torch.experiments.settings.layouts import LayoutConfig
from ncma_torch.experiments.settings.locations import find_config
from ncma_torch.experiments.settings.models import own_code
from ncma_torch.experiments.sources.scanning import Progress
from ncma_torch.experiments.sources.simulated import Link, LinkSettings
from ncma_torch.experiments.sweeps.best_turns import best_turns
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
    """Run a sweep. Under `torchrun` the ranks share each point, and all return the result.

    Args:
        config: a YAML file, or the name of a shipped one.
        output: `OUTPUT.json` and `OUTPUT.csv` are written after each point. If they hold
            the same sweep, its finished points are kept.
        overwrite: start afresh, and replace those files.
        alone: do not share the work, although this is one of several ranks.
        progress: True for a bar, or a function that is called with the work done and its total.
        **settings: keys of the config, which go on top of the file's: `scheme`, `receiver`, `snr`
            (dB for each user, or a sweep such as `"all=0:8:2"`), `link`, `channel`, `impairments`,
            `antennas`, `slots`, `seed` and `device`. `docs/simulation.md` has the rest. `scheme`,
            `channel`, `impairments` and `points` may be objects. `receiver` may be a demapper, a
            `Receiver`, or a list or a dict of those and names; a dict names the curves.

    Returns:
        A point for each system, case and SNR.

    Examples:
        >>> from ncma_torch.experiments import simulate
        >>> simulate(scheme="ncma-bpsk", snr=[20, 20, 20], slots=32, seed=0).points[0].throughput
        {'mud': 3.0, 'phy': 3.0, 'mac': 3.0}
    """
    sweep = Sweep(config, output, overwrite, **settings)
    return _run_all({"": sweep}, reporter(progress, "Simulating"), alone)[""]


def simulate_each(
    configs: Sequence[PathName | None],
    *,
    output: Path | None,
    overwrite: bool,
    progress: Progress,
    on_result: Callable[[str, Result, PathName | None], object],
    **settings: Any,
) -> dict[str, Result]:
    """:func:`simulate` for each config, once all are checked. With several, ``output`` is a folder.

    ``on_result`` gets each one's name, result and output, also of one that was interrupted.
    """
    names = [Path(config or "").stem for config in configs]
    if len(set(names)) < len(names):
        raise InputError(f"the configs must have different names, got {', '.join(names)}")
    sweeps, inside = {}, output is not None and (len(names) > 1 or output.is_dir())
    for name, config in zip(names, configs, strict=True):
        own = output / (name or "result") if output and inside else output
        sweeps[name] = Sweep(config, own, overwrite, **settings)
    return _run_all(sweeps, progress, False, on_result)


def _run_all(
    sweeps: dict[str, "Sweep"],
    progress: Progress | None,
    alone: bool,
    on_result: Callable[[str, Result, PathName | None], object] = lambda *_: None,
) -> dict[str, Result]:
    results: dict[str, Result] = {}
    with joined(alone) as ranks:
        for sweep in sweeps.values():
            ranks.agree(sweep.config.described())
        earlier = [ranks.first(sweep.resumed) for sweep in sweeps.values()]
        for (name, sweep), kept in zip(sweeps.items(), earlier, strict=True):
            try:
                results[name] = sweep.run(kept, ranks, progress)
                on_result(name, results[name], sweep.output)
            except KeyboardInterrupt as interrupt:
                if results and ranks.rank == 0:
                    again = "To go on, run the same command again"
                    again += " without --overwrite" * sweep.overwrite
                    interrupt.add_note(
                        f"{len(results)} of {len(sweeps)} sweeps were finished. "
                        f"{again if sweep.output else 'Only --output saves them'}."
                    )
                if sweep.finished is not None:
                    on_result(name, sweep.finished, None)
                raise
    return results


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

    def run(self, earlier: Result, ranks: Ranks, progress: Progress | None = None) -> Result:
        """``earlier`` is what :meth:`resumed` gave."""
        first = self._continued(earlier)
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
                sending = task if task.system.adapts else task.system.in_turns
                groups.setdefault((task.link, task.snr, sending), []).append(task)
        try:
            for tasks in groups.values():
                if tasks[0].system.adapts:
                    tasks = [best_turns(tasks[0], self.config, self.device, ranks)]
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
        points = [
            with_efficiency(done[task.key], task.link.sent.efficiency)  # Older ones lack it.
            for task in self.tasks
            if task.key in done
        ]
        # One point speaks for a link: that of its highest SNRs, where the spreads are surest.
        best = {
            t.link: t
            for t in sorted(self.tasks, key=lambda t: sum(t.snr))
            if t.key in done and not t.system.perfect
        }
        complete = len(points) == len(self.tasks)
        notes = [
            note
            for link, task in best.items()
            for note in spread_notes(done[task.key], link.layout, link.settings.sample_rate)
            if complete
        ]
        changes = {
            "points": points,
            "complete": complete,
            "notes": [*dict.fromkeys([*result.notes, *notes])],
        }
        now = self.config.described()
        then = {key: now.get(key) for key in result.config}
        left_as = _digest(then) if _changed(result.config, now) else None
        return result.model_copy(update=changes | {"left_as": left_as})

    def resumed(self) -> Result:
        """What the output already holds of this sweep."""
        files = {file for task in self.tasks for file in task.system.files}
        channels = {task.curve.channel for task in self.tasks}
        files |= {Path(name) for name in channels if is_channel_file(name)}
        layouts = (task.curve.layout for task in self.tasks)
        files |= {find_config(name, LayoutConfig.folder) for name in layouts if is_file(name)}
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
            earlier = Result.model_validate(respelt(Result.load(path).model_dump()))
        except InputError:
            raise InputError(f"{path} is not this sweep; {remedy}") from None
        drawn = {key: earlier.config.get(key) for key in _DRAWING}
        # The hash is of the keys that there were then, in their order.
        later = _changed({k: v for k, v in config.items() if k in earlier.config}, config)
        then = {key: (config | drawn).get(key) for key in earlier.config}
        as_left = earlier.left_as == _digest(then) and not later
        changed = [] if as_left else _changed(earlier.config, config)
        if changed:
            raise InputError(f"{path} is not this sweep: its {changed[0]} differs; {remedy}")
        if change := _changed_input(earlier.inputs, hashes, code):
            raise InputError(f"{path} is not this sweep: {change}; {remedy}")
        if redrawn := {key: config[key] for key in _DRAWING if config[key] != drawn[key]}:
            left_as = _digest(then | redrawn) if as_left else earlier.left_as
            earlier = earlier.model_copy(
                update={"config": earlier.config | redrawn, "left_as": left_as}
            )
        if redrawn or not os.path.lexists(table):
            earlier.save(self.output, overwrite=True)
        return earlier


def _changed(before: dict[str, Any], now: dict[str, Any]) -> list[str]:
    before = SimulationConfig.load().described() | before  # Later keys have their defaults.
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
