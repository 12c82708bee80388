"""One sweep: its points, run in turn and saved as they finish."""

import os
from pathlib import Path
from typing import Any

from ncma_torch import __version__
from ncma_torch.experiments.counting.results import (
    Point,
    Result,
    output_paths,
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
        changes: dict[str, Any] = {
            "points": points,
            "complete": complete,
            "notes": [*dict.fromkeys([*result.notes, *notes])],
        }
        changes["left_as"] = resuming.left_as(result.config, self.config.described())
        result = result.model_copy(update=changes)
        return summarised(result) if complete else result

    def resumed(self) -> Result:
        """What the output already holds of this sweep."""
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
        if self.output is None:
            return fresh
        return resuming.resumed(fresh, self.output, self.overwrite)
