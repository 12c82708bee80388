"""A result's rows: for pandas and CSV files, and in short for a prompt."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from ncma_torch.experiments.counting.records import Gain, Point
from ncma_torch.experiments.frames import Row, frame

if TYPE_CHECKING:
    from pandas import DataFrame

_LABELS = ("system", "case", "group", "recording", "channels", "snr_db", "ebn0_db", "slots")


def record(point: Point) -> Row:
    return point.model_dump(exclude={"outcomes"})


def labelled(point: Point) -> Row:
    """With its labels first, where a reader looks for them."""
    return dict.fromkeys(_LABELS) | record(point)


def point_table(points: Iterable[Point]) -> "DataFrame":
    rows = [*map(labelled, points)]
    return frame(rows) if rows else frame([]).reindex(columns=_LABELS)


def with_group(table: "DataFrame", place: int = 0) -> "DataFrame":
    """A table of pooled rows has this column even if the recordings were not split."""
    if "group" not in table:
        table.insert(place, "group", None)
    return table


def gain_table(gains: Sequence[Gain]) -> "DataFrame":
    rows = []
    for gain in gains:
        row = gain.model_dump(exclude={"interval", "levels_db", "rests_on", "too_few", "note"})
        row |= dict(zip(("low", "high"), gain.interval, strict=True))
        row |= dict(zip(("level_db", "baseline_level_db"), gain.levels_db, strict=True))
        numbers = "gain_db", "low", "high", "level_db", "baseline_level_db"
        row |= {key: float("nan") for key in numbers if row[key] is None}
        rows.append(
            row
            | {"rests_on": gain.rests_on or "", "too_few": gain.too_few, "note": gain.note or ""}
        )
    return frame(rows)


def short_rows(points: Sequence[Point], swept: str, stage: str) -> list[Row]:
    """Pooled rows show their interval at ``stage``, and any row its difference there."""
    rows, mixed = [], len({(p.scheme, p.packet_bytes) for p in points if p.recordings}) > 1
    for point in points:
        labels = [
            "group",
            *["scheme"] * mixed,
            "recording",
            "case",
            "system",
            f"{swept}_db",
            "slots",
        ]
        row = {key: getattr(point, key) for key in labels}
        row |= {name: f"{rate:.2f}" for name, rate in point.throughput.items()}
        if point.recordings:
            row[f"95% of {stage}"] = "{:.2f} to {:.2f}".format(*point.interval[stage])
        for key, rate in ("per", point.per), ("ber", point.ber):
            row[key] = rate and (rate.rate if rate.errors else f"<{rate.interval[1]:.2g}")
        row["rests on"] = point.rests_on if point.recordings or point.too_few else None
        row[f"{stage} minus {point.baseline}"] = _difference(point, stage)
        rows.append({key: value for key, value in row.items() if value is not None})
    return rows


def point_line(point: Point, stage: str) -> str:
    labels = point.group, point.recording, point.case, point.system, point.snr_db, point.channels
    rates = ", ".join(f"{name} {rate:.2f}" for name, rate in point.throughput.items())
    names = " ".join(repr(label) for label in labels if label)
    line = f"{names}: {rates} packets a slot, over {point.slots:,} slots"
    if point.recordings:
        line += f", pooled ({point.rests_on})"
    if difference := _difference(point, stage):
        line += f"; {stage} minus {point.baseline!r}: {difference}"
    return line


def gain_line(gain: Gain) -> str:
    place = "".join(f" in {name}" for name in (gain.group, gain.case) if name)
    line = f"Gain of {gain.system} over {gain.baseline}{place} at {gain.measure} {gain.at:g}: "
    if gain.gain_db is None:
        return f"{line}none, as {gain.note}."
    low, high = ("any" if end is None else f"{end:z.2f}" for end in gain.interval)
    return f"{line}{gain.gain_db:z.2f} dB ({low} to {high}; {gain.rests_on})."


def _difference(point: Point, stage: str) -> str | None:
    if not (point.difference and point.difference_interval):
        return None
    low, high = point.difference_interval[stage]
    return f"{point.difference[stage]:+z.3f} ({low:+z.3f} to {high:+z.3f})"
