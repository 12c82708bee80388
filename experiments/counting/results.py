"""The result of a simulation, an evaluation or a decoding, and its JSON and CSV files."""

# ruff: noqa: RUF012  (pydantic copies a default list for each result.)
import contextlib
import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

import pydantic

from ncma_torch import __version__
from ncma_torch.errors import InputError, unknown_choice
from ncma_torch.experiments.claims import BriefClaim, Claim
from ncma_torch.experiments.counting import result_tables as tables
from ncma_torch.experiments.counting.comparing import goal
from ncma_torch.experiments.counting.journal import journal_path, with_journal
from ncma_torch.experiments.counting.outcome_table import outcome_table
from ncma_torch.experiments.counting.pooling import pools_of
from ncma_torch.experiments.counting.records import (
    EquationResult,
    ErrorRate,
    Gain,
    InputFile,
    Point,
    ReceivedFile,
    Record,
    Signal,
    Throughput,
    UserResult,
    with_efficiency,
)
from ncma_torch.experiments.counting.slot_log import shortened, slots_kept
from ncma_torch.experiments.counting.stored import (
    MAX_BYTES,
    Stored,
    output_paths,
    pooled_path,
    read_stored,
)
from ncma_torch.experiments.counting.summary import comparison, summarised, swept
from ncma_torch.experiments.frames import Row, Shown, csv_text, frame
from ncma_torch.experiments.settings.config import PathName

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

__all__ = [
    "EquationResult",
    "ErrorRate",
    "Gain",
    "InputFile",
    "Point",
    "ReceivedFile",
    "Record",
    "Result",
    "Signal",
    "Stored",
    "Throughput",
    "UserResult",
    "merged",
    "output_paths",
    "pooled_path",
    "summarised",
    "swept",
    "with_efficiency",
]


class Result(Shown, Stored):
    """Points, with all that is needed to make them again.

    Attributes:
        format: names the kind of file.
        format_version: of that file.
        version: of the package that made it.
        config: all the settings, with their defaults.
        inputs: the SHA-256 of each file that the config names, then that of each own model's
            code, as `the code of module:Class=HASH`.
        input_files: the `role`, `name`, `path` and `sha256` of each file that it was made from.
        working_folder: where their relative paths, and those of the config, start.
        left_as: a hash of the config as it would be described afterwards, if running changed an
            object in it, as filling a cache does. With that object the sweep can resume too.
        complete: false if the run stopped before its last point.
        points: one for each receiver under each condition.
        totals: of an evaluation: its points pooled over the choices of antennas.
        pooled_points: what `pools` gives. Its key in the JSON file is `pooled`.
        gains: of each system over the config's `baseline`, at `at_throughput` or `at_per`.
        files: the users' files that a decoding received.
        notes: what a reader of the figures must know.

    Examples:
        >>> from ncma_torch.experiments import Result, simulate
        >>> _ = simulate(snr="all=-10,20", slots=8, seed=0, output="sweep")
        >>> Result.load("sweep").to_frame()["throughput.phy"].tolist()
        [0.0, 4.0]
    """

    format: Literal["ncma-result"] = "ncma-result"
    format_version: Literal[1] = 1
    version: str = __version__
    config: dict[str, Any]
    inputs: list[str] = []
    input_files: list[InputFile] = []
    working_folder: str | None = None
    left_as: str | None = None
    complete: bool = True
    points: list[Point]
    totals: list[Point] = []
    pooled_points: list[Point] = pydantic.Field(
        default=[], validation_alias=pydantic.AliasChoices("pooled", "pooled_points")
    )
    gains: list[Gain] = []
    files: list[ReceivedFile] = []
    notes: list[str] = []

    @pydantic.model_serializer(mode="wrap")
    def _with_stored_keys(self, dump: pydantic.SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {key.replace("pooled_points", "pooled"): value for key, value in dump(self).items()}

    def __str__(self) -> str:
        """A line for each pooled row of several recordings, and for each point."""
        lines = [tables.point_line(p, self._stage) for p in (*self._several(), *self.points)]
        return "\n".join([*lines, *map(repr, [*map(tables.gain_line, self.gains), *self.notes])])

    def to_frame(self, totals: bool = False) -> "DataFrame":
        """A row for each point, or with `totals` for each total of an evaluation.

        The columns are the attributes of `Point`, as in the CSV file. Dots spell nested keys:
        `throughput.phy`, `interval.mac.low`, `per.rate`, `snr_db.0`, `users.A.throughput.phy`. An
        attribute that no point has gets no column.
        """
        return tables.point_table((totals and self.totals) or self.points)

    def pools(self) -> list[Point]:
        """The rows of `pooled`, as points. A simulation has none."""
        return self.pooled_points or [pool.point for pool in pools_of(self.points, self.totals)]

    def pooled(self) -> "DataFrame":
        """A row for each system, `group` and level of added noise, pooled over its recordings.

        The columns are those of `to_frame`, and `recordings` counts the recordings in a row. Every
        slot weighs the same. Recordings of another scheme, code or packet size get rows of their
        own.

        Slots of one recording may be alike, so the intervals take whole recordings as independent,
        and `rests_on` says how many there are. Copies of a recording count as one. With two or
        three the interval is very wide, and `too_few` is true. With one it rests on that
        recording's frames, and holds for that recording only.

        Examples:
            >>> from ncma_torch.experiments import evaluate, synthesize
            >>> for seed in range(4):
            ...     _ = synthesize([], f"days/{seed}", slots=2, snr="all=20", seed=seed)
            >>> evaluate("days").pooled()[["throughput.phy", "rests_on"]].values.tolist()
            [[4.0, '4 recordings']]
        """
        if not (pools := self.pools()):
            raise InputError("the result has no slots of recordings to pool; use to_frame")
        return tables.with_group(tables.point_table(pools), 1)

    def compare(
        self, first: str, second: str, stage: str = "phy", *, over: str | None = None
    ) -> "DataFrame":
        """The first system's throughput minus the second's, paired by slot, with a 95% interval.

        Both systems met the same slots, so this is sharper than their separate intervals suggest.
        The interval is Student's, on the differences slot by slot. It is widened for differences
        too rare to have been seen, so it never has zero width. Over several recordings it is taken
        between whole recordings.

        Args:
            first: a system's name.
            second: another system's name.
            stage: `"mud"`, `"phy"` or `"mac"`; or `"per"` for the packet error rate.
            over: `"draws"` treats only an evaluation's added noise as random. The interval then
                holds for these very frames, and says nothing of others.

        Returns:
            A row for each case and SNR; for recordings, pooled as in `pooled`. After its labels
                come `system`, `baseline`, `stage`, the `difference`, and the ends `low` and `high`
                of its interval. `rests_on` names the units that were taken as independent, and
                `too_few` says that there are fewer than four.

        Examples:
            >>> from ncma_torch.experiments import simulate
            >>> result = simulate(receiver="ncma,sic", snr="all=20", slots=32, seed=0)
            >>> row = result.compare("ncma", "sic").iloc[0]
            >>> bool(0 < row["low"] < row["difference"] < row["high"]), row["rests_on"]
            (True, '32 slots')
        """
        if over not in (None, "draws"):
            raise unknown_choice("over", over, ["draws"])
        table = frame(comparison(self).differences(first, second, stage, over == "draws"))
        return tables.with_group(table) if self._recordings else table

    def gain(
        self,
        first: str,
        second: str,
        *,
        throughput: float | None = None,
        per: float | None = None,
        stage: str = "phy",
    ) -> "DataFrame":
        """How many dB less the first system needs than the second, with a 95% interval.

        The dB are those of the swept SNR or Eb/N0, or of an evaluation's added noise. Each curve is
        interpolated linearly between its points, the packet error rate on a log axis, and is never
        extrapolated. The interval comes from redrawing both curves many times, with the covariance
        of all their points. It is a little too narrow where the differences are strongly skewed.

        Args:
            first: a system's name.
            second: another system's name.
            throughput: the packets per slot to reach, at `stage`.
            per: or the packet error rate to reach.
            stage: `"mud"`, `"phy"` or `"mac"`.

        Returns:
            A row for each case or group. It has `gain_db` with `low` and `high`, the dB at which
                each system reaches the target (`level_db`, `baseline_level_db`), and `rests_on` and
                `too_few` as in `compare`. If a curve does not pass the target, the gain is NaN and
                `note` says why.

        Examples:
            >>> from ncma_torch.experiments import simulate
            >>> result = simulate(receiver="ncma,sic", snr="all=-4,4", slots=16, seed=0)
            >>> result.gain("ncma", "sic", throughput=2)["note"][0]
            'sic does not pass 2 packets a slot up to 4 dB'
        """
        gains = comparison(self).gains(first, second, *goal(throughput, per, stage))
        if not gains:
            raise InputError(f"{first!r} and {second!r} have no case in common; run both in one")
        table = tables.gain_table(gains)
        return tables.with_group(table, 2) if self._recordings else table

    def outcomes(self) -> "DataFrame":
        """What each system delivered in each slot, as needed for delay or age of information.

        After the labels of its point, a row has these columns:

        - `slot`: its number. A slot that the front end missed is a row with nothing delivered.
        - `mud`, `phy`: the packets decoded directly, and those known after PHY bridging.
        - `mac`: the packets in the messages that this slot completed.
        - `sent`: the packets that were sent.
        - `users.A.phy` and so on: the same four for each user.
        - `start`: in a recording, the first sample of its frame.
        - `frame`, `draw`: in an evaluation, the number of its frame and of the draw of added noise.

        A point keeps at most its first million slots. A whole result keeps 24 million divided by
        the number of users, shared equally among its points. Past that this method warns; all other
        figures still count every slot.

        Examples:
            >>> from ncma_torch.experiments import simulate
            >>> simulate(snr="all=20", slots=3, seed=0).outcomes()["users.C.phy"].tolist()
            [2, 2, 2]
        """
        return outcome_table(self.points)

    def plot(
        self,
        kind: str | None = None,
        *,
        ax: Any = None,
        stage: str | None = None,
        x: str | None = None,
    ) -> "Figure":
        """A matplotlib figure. What is not given is as configured.

        Args:
            kind: throughput as ``"total"``, ``"users"`` or ``"stages"``;
                ``"spectral_efficiency"``; ``"per"`` or ``"ber"``; or the ``"difference"``
                from the baseline, which the throughput's figure also shows below it.
            ax: matplotlib axes to draw on, one for each panel.
            stage: of the throughput: ``"mud"``, ``"phy"`` or ``"mac"``.
            x: ``"snr"`` or ``"ebn0"``.
        """
        from ncma_torch.experiments.figures.sweep import plot_result

        kind, stage = kind or self.config.get("plot"), stage or self.config.get("stage")
        level = swept(self.config)
        return plot_result(self, kind or "total", stage or "phy", x or level, level, ax)

    def save(self, output: PathName, overwrite: bool = False) -> None:
        """Write ``OUTPUT.json`` and ``OUTPUT.csv``; of several recordings ``OUTPUT.pooled.csv``."""
        paths = output_paths(output)[:2] + [pooled_path(output)] * bool(self._recordings)
        with BriefClaim(paths, overwrite) as claim:
            self._write(output, claim)

    def _write(self, output: PathName, claim: Claim) -> None:
        self._write_json(output, claim)
        self._complete_files(output, claim)

    def _write_json(self, output: PathName, claim: Claim) -> bytes:
        path, values = output_paths(output)[0], self.model_dump(mode="json")
        if self.input_files:  # With it, the files are found again after their folder has moved.
            values["saved_in"] = os.path.abspath(path.parent)
        if len(text := json.dumps(values, indent=1)) >= MAX_BYTES // 4:
            text = json.dumps(values, separators=(",", ":"))
        claim.write(path, data := f"{text}\n".encode())
        return data

    def _complete_files(self, output: PathName, claim: Claim) -> None:
        """Make the files beside the JSON agree with it."""
        (data, table, _), pooled = output_paths(output), self._several()
        for journal in {journal_path(data), journal_path(claim.where(data))}:
            with contextlib.suppress(OSError):
                journal.unlink()
        sheets = {table: map(tables.record, self.points)}
        sheets |= {pooled_path(output): map(tables.labelled, pooled)} if pooled else {}
        shared = {"version": self.version, "format_version": self.format_version}
        shared |= {"seed": self.config.get("seed"), "config": json.dumps(self.config)}
        for path, rows in sheets.items():
            text = csv_text(row | shared for row in rows)
            (claim.renew if claim.resumes else claim.write)(path, text)
        if not pooled:
            claim.remove(pooled_path(output))

    @classmethod
    def _load(cls, file: Path) -> Self:
        # The journal comes first, since a sweep that is running removes it after the next JSON.
        journal = read_stored(name := journal_path(file), optional=True)
        result = cls._parsed(data := read_stored(file), file)
        if result.complete or not journal:
            return result
        return result.model_copy(
            update={"points": with_journal(result.points, data, journal, name)}
        )

    @property
    def _recordings(self) -> int:
        return len({point.recording for point in self.points if point.recording})

    @property
    def _stage(self) -> str:
        return str(self.config.get("stage") or "phy")

    def _several(self) -> list[Point]:
        return self.pools() if self._recordings > 1 else []

    def _summary(self) -> tuple[str, list[Row], Sequence[str]]:
        pooled, points = self._several(), self.totals or self.points
        title = f"Result of {len(points):,} point{'s' * (len(points) != 1)}"
        title += f", pooled over {self._recordings:,} recordings" * bool(pooled)
        title += ", unfinished" * (not self.complete) + "; throughput in packets per slot"
        rows = tables.short_rows(pooled or points, swept(self.config), self._stage)
        return title, rows, [*map(tables.gain_line, self.gains), *self.notes]


def merged(results: list[Result], config: dict[str, Any]) -> Result:
    keys = "points", "totals", "files", "notes", "input_files"
    lists: dict[str, Any] = {
        key: [item for result in results for item in getattr(result, key)] for key in keys
    }
    count = len(lists["points"])
    lists["points"] = [shortened(p, slots_kept(count, len(p.users))) for p in lists["points"]]
    return Result(config=config, **lists)
