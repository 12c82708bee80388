"""One sweep: its points, run in turn and saved as they finish."""

import bisect
import contextlib
import os
from pathlib import Path
from typing import Any

from ncma_torch import __version__
from ncma_torch.errors import InputError, WriteError
from ncma_torch.experiments.counting.results import (
    Point,
    Result,
    summarised,
    with_efficiency,
)
from ncma_torch.experiments.counting.spreads import spread_notes
from ncma_torch.experiments.ranks import Ranks
from ncma_torch.experiments.settings.channels import is_channel_file
from ncma_torch.experiments.settings.config import PathName
from ncma_torch.experiments.settings.devices import open_device
from ncma_torch.experiments.settings.grids import is_file
from ncma_torch.experiments.settings.layouts import LayoutConfig
from ncma_torch.experiments.settings.locations import find_config
from ncma_torch.experiments.sources.provenance import (
    changed_inputs,
    code_of,
    input_files,
    provenance,
)
from ncma_torch.experiments.sources.scanning import Progress
from ncma_torch.experiments.sources.simulated import Link, LinkSettings
from ncma_torch.experiments.sweeps import resuming
from ncma_torch.experiments.sweeps.best_turns import best_turns
from ncma_torch.experiments.sweeps.saving import SweepFiles
from ncma_torch.experiments.sweeps.shared_slots import SharedSlots, Task
from ncma_torch.experiments.sweeps.simulation_config import SimulationConfig


class Sweep:
    """A simulation whose settings, files and receivers have all been checked.

    Attributes:
        finished: after an interrupt, the points that were done by then.
    """

    def __init__(
        self,
        config: PathName | Result | None,
        output: PathName | None,
        overwrite: bool,
        **settings: Any,
    ) -> None:
        self.files = files = None if output is None else SweepFiles(output, overwrite)
        self.config = SimulationConfig.load_resuming(
            config,
            settings,
            lambda each: files is None or overwrite or resuming.has_settings(files.path, each),
        )
        self.overwrite = overwrite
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
        self, earlier: Result, redrawn: bool, ranks: Ranks, progress: Progress | None = None
    ) -> Result:
        """``earlier`` and ``redrawn`` are what :meth:`resumed` gave."""
        first, files = self._continued(earlier), self.files
        done = {(p.system, p.case, tuple(p.snr_db or ())): p for p in first.points}
        numbers = {task.key: number for number, task in enumerate(self.tasks)}
        order = [number for key, number in numbers.items() if key in done]

        def finish(task: Task, point: Point) -> None:
            done[task.key] = point
            order.insert(place := bisect.bisect(order, numbers[task.key]), numbers[task.key])
            if files is not None:
                ranks.first(lambda: files.add(place, point, lambda: self._with(first, done)))

        def report(running: int) -> None:
            if progress is not None:
                slots = self.config.most_slots
                progress(len(done) * slots + running, len(self.tasks) * slots)

        groups: dict[object, list[Task]] = {}
        for task in self.tasks:
            if task.key not in done and not first.complete:  # Its curves may have other names.
                sending = task if task.system.adapts else task.system.in_turns
                groups.setdefault((task.link, task.snr, sending), []).append(task)
        try:
            if files is not None:
                ranks.first(lambda: files.refresh(earlier, redrawn))
            for tasks in groups.values():
                if tasks[0].system.adapts:
                    tasks = [best_turns(tasks[0], len(numbers), self.config, self.device, ranks)]
                slots = SharedSlots(tasks, len(numbers), self.config, self.device)
                slots.run(ranks, finish, report)
            if first.complete:
                return first
            whole = self._with(first, done)
            if files is not None:
                ranks.first(lambda: files.save(whole))
            return whole
        except BaseException as error:
            if done and ranks.rank == 0:
                for _ in range(2):  # A second signal may follow, as torchrun sends one to all.
                    with contextlib.suppress(KeyboardInterrupt):
                        self._keep(first if first.complete else self._with(first, done), error)
                        break
            raise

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

    def _keep(self, result: Result, error: BaseException) -> None:
        """Save a sweep that has stopped, and note on the error how to go on."""
        files, total = self.files, len(self.tasks)
        if isinstance(error, KeyboardInterrupt):
            self.finished = result
        if files is None:
            if self.finished is not None:
                error.add_note(
                    f"{len(result.points)} of {total} points were finished, and not saved. "
                    "With --output a sweep can resume."
                )
            return
        if not isinstance(error, WriteError):
            try:
                files.save(result)
            except InputError as failure:
                error.add_note(f"Saving failed: {failure}.")
        if files.kept:
            error.add_note(
                f"{files.kept} of {total} points are kept in {files.claim.where(files.path)}. To "
                f"resume, run the same command again{' without --overwrite' * self.overwrite}."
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
        changes: dict[str, Any] = {
            "points": points,
            "complete": complete,
            "notes": [*dict.fromkeys([*result.notes, *notes])],
        }
        changes["left_as"] = resuming.left_as(result.config, self.config.described())
        result = result.model_copy(update=changes)
        return summarised(result) if complete else result

    def resumed(self) -> tuple[Result, bool]:
        """What the output already holds of this sweep, and whether it is now shown otherwise."""
        curves = [task.curve for task in self.tasks]
        read = [("weights", task.name, file) for task in self.tasks for file in task.system.files]
        channels = (Path(c.channel) for c in curves if is_channel_file(c.channel))
        read += [("channel", path.name, path) for path in channels]
        layouts = (find_config(c.layout, LayoutConfig.folder) for c in curves if is_file(c.layout))
        read += [("layout", path.name, path) for path in layouts]
        files, code = input_files(read), code_of(curve.model for curve in curves)
        hashes = {file.path: file.sha256 for file in files}
        fresh = Result(
            config=self.config.described(),
            inputs=[hashes[os.path.abspath(f)] for f in sorted({f for *_, f in read})] + code,
            points=[],
            complete=False,
            notes=changed_inputs(self.config._stored, files, code),
            **provenance(files),
        )
        return (fresh, False) if self.files is None else self.files.resumed(fresh)
