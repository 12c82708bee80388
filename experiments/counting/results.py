"""The result of a simulation, an evaluation or a decoding, and its JSON and CSV files."""

import csv
import io
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

import pydantic

from ncma_torch import __version__
from ncma_torch.errors import InputError
from ncma_torch.experiments.files import check_free, suffixed, write_text
from ncma_torch.experiments.settings.config import PathName, describe

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUFFIXES = (".json", ".csv", ".png")
MAX_BYTES = 64 << 20


class Record(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(frozen=True)


class Stored(Record):
    """A record with a JSON file of its own."""

    @classmethod
    def load(cls, path: PathName) -> Self:
        file = Path(path) if Path(path).is_file() else suffixed(path, *SUFFIXES)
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
    signal: Signal | None = None
    per: ErrorRate | None = None
    ber: ErrorRate | None = None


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

    Attributes:
        system, case: the names of its curve and of its panel.
        code: ``conv``, ``ldpc`` or ``own``; None in results from before there was a choice.
        snr_db: each user's; for a recording, that of the added noise, if any.
        channels: those of the recording that served as antennas.
        missed_slots, false_slots: sent but not found, and reported where none began.
        wrong_packets: delivered, but not what was sent; None where that is unknown.
        seconds: spent in the receiver.
        antenna_snr_db: of a recording: all users' power over the noise, at each antenna.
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
    wrong_packets: int | None = None
    seconds: float = 0.0
    antenna_snr_db: list[float] | None = None
    per: ErrorRate | None = None
    ber: ErrorRate | None = None
    ebn0_db: list[float] | None = None


class Result(Stored):
    """Points, with all that is needed to make them again.

    Attributes:
        inputs: the SHA-256 of each file that the config names.
        left_as: a hash of the config as it would be described afterwards, if running changed an
            object in it, as filling a cache does. With that object the sweep can resume too.
        complete: false if the run stopped before its last point.
        totals: of an evaluation: its points pooled over the choices of antennas.
        notes: what a reader of the figures must know.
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

    def plot(self, kind: str | None = None) -> "Figure":
        """Throughput over SNR: ``"total"``, ``"users"`` or ``"stages"``, or as configured."""
        from ncma_torch.experiments.figures.throughput import plot_result

        return plot_result(self, kind or self.config.get("plot", "total"))

    def save(self, output: PathName, overwrite: bool = False) -> None:
        """Write ``OUTPUT.json`` and ``OUTPUT.csv``."""
        paths = [suffixed(output, suffix, *SUFFIXES) for suffix in (".json", ".csv")]
        for path in paths:
            check_free(path, overwrite)
        write_text(paths[0], json.dumps(self.model_dump(mode="json"), indent=1) + "\n")
        write_text(paths[1], self._csv())

    def _csv(self) -> str:
        shared = {"version": self.version, "format_version": self.format_version}
        shared |= {"seed": self.config.get("seed"), "config": json.dumps(self.config)}
        rows = [_flat(point.model_dump(), "") | shared for point in self.points]
        text = io.StringIO()
        writer = csv.DictWriter(text, list({key: None for row in rows for key in row}))
        writer.writeheader()
        writer.writerows(rows)
        return text.getvalue()


def merged(results: list[Result], config: dict[str, Any]) -> Result:
    keys = "points", "totals", "files", "notes"
    lists: dict[str, Any] = {
        key: [item for result in results for item in getattr(result, key)] for key in keys
    }
    return Result(config=config, **lists)


def _flat(value: Any, name: str) -> dict[str, Any]:
    """Nested values as columns such as ``users.A.throughput.phy``."""
    if isinstance(value, (list, tuple)):
        value = dict(
            zip(("low", "high"), value, strict=True) if "interval" in name else enumerate(value)
        )
    if isinstance(value, dict):
        parts = (_flat(item, f"{name}.{key}".lstrip(".")) for key, item in value.items())
        return {column: cell for part in parts for column, cell in part.items()}
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        value = "'" + value  # A spreadsheet would take it for a formula.
    return {} if value is None else {name: value}
