"""The result of a simulation, an evaluation or a decoding, and its JSON and CSV files."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

import pydantic

from ncma_torch import __version__
from ncma_torch.errors import InputError
from ncma_torch.experiments.files import check_free, figure_path, is_vector, suffixed, write_text
from ncma_torch.experiments.frames import Row, Shown, csv_text, frame
from ncma_torch.experiments.settings.config import PathName, describe

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

SUFFIXES = (".json", ".csv", ".png")
MAX_BYTES = 64 << 20
_LABELS = ("system", "case", "recording", "channels", "snr_db", "ebn0_db", "slots")


def output_paths(output: PathName) -> list[Path]:
    """The JSON, the CSV and the figure, which is a PNG unless ``output`` names a PDF or an SVG."""
    stem = Path(output).with_suffix(".json") if is_vector(output) else output
    return [
        *(suffixed(stem, end, *SUFFIXES) for end in SUFFIXES[:2]),
        figure_path(output, *SUFFIXES),
    ]


class Record(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(frozen=True)


class Stored(Record):
    """A record with a JSON file of its own."""

    @classmethod
    def load(cls, path: PathName) -> Self:
        beside = is_vector(path) or Path(path).suffix in SUFFIXES[1:] or not Path(path).is_file()
        file = output_paths(path)[0] if beside else Path(path)
        try:
            if file.stat().st_size > MAX_BYTES:
                raise InputError(f"{file} is over the limit of {MAX_BYTES >> 20} MiB for a result")
            data = file.read_bytes()  # PowerShell redirects into UTF-16.
            return cls.model_validate_json(data.decode(json.detect_encoding(data), "replace"))
        except OSError as error:
            raise InputError(f"cannot read {file}: {error.strerror}") from None
        except pydantic.ValidationError as error:
            raise InputError(f"{file} is not a result of this version: {describe(error)}") from None


class ErrorRate(Record):
    """``errors`` in ``total`` tries, with a 95% interval."""

    errors: int
    total: int
    rate: float
    interval: tuple[float, float]


class EquationResult(ErrorRate):
    """An equation's packet error rate, and that of its bits before decoding, where measured."""

    uncoded: ErrorRate | None = None


class Throughput(Record):
    """For each stage: BPSK packets per slot, the packets counted, and a 95% interval."""

    throughput: dict[str, float]
    packets: dict[str, int]
    interval: dict[str, tuple[float, float]]


class Signal(Record):
    """What the front end measured of a user, over the slots in which it was present."""

    slots: int
    snr_db: float
    effective_snr_db: float
    frequency_offset_hz: float


class UserResult(Throughput):
    """``doppler_hz`` and ``delay_spread_ns`` (RMS) are means of what the front end found."""

    signal: Signal | None = None
    per: ErrorRate | None = None
    ber: ErrorRate | None = None
    doppler_hz: float | None = None
    delay_spread_ns: float | None = None


class ReceivedFile(Record):
    """A user's file. Its name, size and hash are the sender's word; ``missing`` are byte ranges."""

    user: str
    complete: bool
    messages: int
    path: str | None = None
    name: str | None = None
    size: int | None = None
    sha256: str | None = None
    missing: list[tuple[int, int]] = []


class Point(Throughput):
    """One receiver under one condition.

    Rates are given for three stages: `mud` counts packets decoded directly, `phy` those known after
    PHY bridging, and `mac` those that messages gain after MAC bridging.

    Attributes:
        throughput: for each stage, BPSK packets per slot.
        packets: for each stage, the packets counted.
        interval: for each stage, a 95% interval of the throughput.
        system: the name of its curve.
        case: the name of its panel.
        receiver: the receiver's name.
        scheme: the scheme's name.
        code: as `--code` spells it, or `own`; None in results from before there was a choice.
        snr_db: each user's; for a recording, that of the added noise, if any.
        recording: its name, if the slots come from one.
        channels: those of the recording that served as antennas.
        slots: how many were counted.
        users: each user's throughput and error rates, by its letter; from samples, also the
            `doppler_hz` and `delay_spread_ns` that were found.
        equations: each equation's packet error rate, by its name.
        missed_slots: sent but not found.
        false_slots: reported where none began.
        unfollowed_slots: lost a packet, and hold a channel that the layout cannot follow.
        wrong_packets: delivered, but not what was sent; None where that is unknown.
        seconds: spent in the receiver.
        antenna_snr_db: of a recording: all users' power over the noise, at each antenna.
        per: the packet error rate after PHY bridging: `errors`, `total`, `rate` and `interval`.
        ber: the same for the payloads' bits. It needs the truth.
        ebn0_db: each user's Eb/N0, in a simulation.
        spectral_efficiency: for each stage, the payload bits delivered over the samples of a frame,
            in bit/s/Hz. None in results from before it was given.

    Examples:
        >>> from ncma_torch.experiments import simulate
        >>> (point,) = simulate(snr=[20, 20, 20], slots=8, seed=0).points
        >>> point.users["C"].throughput["phy"], point.per.errors, point.per.total
        (2.0, 0, 32)
    """

    system: str
    case: str | None = None
    receiver: str
    scheme: str
    code: str | None = None
    snr_db: list[float] | None = None
    recording: str | None = None
    channels: list[int] | None = None
    slots: int
    users: dict[str, UserResult]
    equations: dict[str, EquationResult]
    missed_slots: int = 0
    false_slots: int = 0
    unfollowed_slots: int = 0
    wrong_packets: int | None = None
    seconds: float = 0.0
    antenna_snr_db: list[float] | None = None
    per: ErrorRate | None = None
    ber: ErrorRate | None = None
    ebn0_db: list[float] | None = None
    spectral_efficiency: dict[str, float] | None = None


class Result(Shown, Stored):
    """Points, with all that is needed to make them again.

    Attributes:
        format: names the kind of file.
        format_version: of that file.
        version: of the package that made it.
        config: all the settings, with their defaults.
        inputs: the SHA-256 of each file that the config names, then that of each own model's
            code, as `the code of module:Class=HASH`.
        left_as: a hash of the config as it would be described afterwards, if running changed an
            object in it, as filling a cache does. With that object the sweep can resume too.
        complete: false if the run stopped before its last point.
        points: one for each receiver under each condition.
        totals: of an evaluation: its points pooled over the choices of antennas.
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
    left_as: str | None = None
    complete: bool = True
    points: list[Point]
    totals: list[Point] = []
    files: list[ReceivedFile] = []
    notes: list[str] = []

    def __str__(self) -> str:
        """A line for each point."""
        lines = []
        for point in self.points:
            labels = point.recording, point.case, point.system, point.snr_db, point.channels
            rates = ", ".join(f"{stage} {rate:.2f}" for stage, rate in point.throughput.items())
            names = " ".join(repr(label) for label in labels if label)
            lines.append(f"{names}: {rates} packets a slot, over {point.slots:,} slots")
        return "\n".join([*lines, *map(repr, self.notes)])

    def to_frame(self, totals: bool = False) -> "DataFrame":
        """A row for each point, or for each of an evaluation's ``totals``.

        Columns are named as in the CSV file: ``system``, ``per.rate``, ``users.A.throughput.phy``.
        """
        labels = dict.fromkeys(_LABELS)  # They come first, so that a printed frame shows them.
        rows = [labels | each.model_dump() for each in (totals and self.totals) or self.points]
        return frame(rows) if rows else frame([]).reindex(columns=_LABELS)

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
                ``"spectral_efficiency"``; or ``"per"`` or ``"ber"``.
            ax: matplotlib axes to draw on, one for each panel.
            stage: of the throughput: ``"mud"``, ``"phy"`` or ``"mac"``.
            x: ``"snr"`` or ``"ebn0"``.
        """
        from ncma_torch.experiments.figures.sweep import plot_result

        kind, stage = kind or self.config.get("plot"), stage or self.config.get("stage")
        return plot_result(self, kind or "total", stage or "phy", x or swept(self.config), ax)

    def save(self, output: PathName, overwrite: bool = False) -> None:
        """Write ``OUTPUT.json`` and ``OUTPUT.csv``."""
        paths = output_paths(output)[:2]
        for path in paths:
            check_free(path, overwrite)
        shared = {"version": self.version, "format_version": self.format_version}
        shared |= {"seed": self.config.get("seed"), "config": json.dumps(self.config)}
        write_text(paths[0], json.dumps(self.model_dump(mode="json"), indent=1) + "\n")
        write_text(paths[1], csv_text(point.model_dump() | shared for point in self.points))

    def _summary(self) -> tuple[str, list[Row], Sequence[str]]:
        points, rows = self.totals or self.points, []
        labels = "recording", "case", "system", f"{swept(self.config)}_db", "slots"
        for point in points:
            row = {key: getattr(point, key) for key in labels}
            row |= {stage: f"{rate:.2f}" for stage, rate in point.throughput.items()}
            for key, rate in ("per", point.per), ("ber", point.ber):
                row[key] = rate and (rate.rate if rate.errors else f"<{rate.interval[1]:.2g}")
            rows.append({key: value for key, value in row.items() if value is not None})
        title = f"Result of {len(points):,} point{'s' * (len(points) != 1)}"
        title += ", unfinished" * (not self.complete) + "; throughput in packets per slot"
        return title, rows, self.notes


def with_efficiency(point: Point, efficiency: float) -> Point:
    """Given the bit/s/Hz that one packet a slot comes to."""
    rates = {stage: rate * efficiency for stage, rate in point.throughput.items()}
    return point.model_copy(update={"spectral_efficiency": rates})


def swept(config: dict[str, Any]) -> str:
    """The setting that gave a result's levels: ``ebn0`` or ``snr``."""
    parts = [config, *(config.get("systems") or ()), *(config.get("cases") or ())]
    return "ebn0" if any(part.get("ebn0") for part in parts) else "snr"


def merged(results: list[Result], config: dict[str, Any]) -> Result:
    keys = "points", "totals", "files", "notes"
    lists: dict[str, Any] = {
        key: [item for result in results for item in getattr(result, key)] for key in keys
    }
    return Result(config=config, **lists)
