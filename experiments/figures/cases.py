"""Which of a result's points share a panel."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeVar

from ncma_torch.experiments.figures.abscissa import Levels, Names, as_numbers

if TYPE_CHECKING:
    from ncma_torch.experiments.counting.results import Gain, Point, Result

MOST_NAMES = 64
_Row = TypeVar("_Row", "Point", "Gain")


@dataclass(frozen=True)
class Case:
    """A case of a simulation, or a group of recordings. ``left_out`` says what found no room."""

    title: str
    points: list[Point]
    axis: Levels | Names
    gains: Sequence[Gain] = ()
    left_out: str | None = None


def grouped(points: list[_Row], key: str) -> dict[Any, list[_Row]]:
    groups: dict[Any, list[_Row]] = {}
    for point in points:
        groups.setdefault(getattr(point, key), []).append(point)
    return groups


def cases_of(result: Result, x: str) -> list[Case]:
    """Recordings are pooled. Where nothing is swept, one panel sets them side by side."""
    points = result.totals or result.points
    if not points[0].recording:
        gains, axis = grouped(result.gains, "case"), Levels(x, added=False)
        named = grouped(points, "case").items()
        return [Case(name or "", own, axis, gains.get(name, ())) for name, own in named]
    levels = {point.snr_db[0] for point in points if point.snr_db}
    if len(levels) < 2:
        titles = (f"Added noise: {level:g} dB below the mean user" for level in levels)
        return [_named(result, "".join(titles))]
    if len(grouped(points, "recording")) == 1 and points[0].group is None:
        return [replace(case, gains=result.gains) for case in each_recording(result)]
    pools, key, cases = (
        grouped(_renamed(result.pools(), result), "group"),
        result.config.get("group_by"),
        [],
    )
    gains = grouped(_renamed(result.gains, result), "group")
    for name in sorted(pools, key=float) if None not in pools and as_numbers([*pools]) else pools:
        held = _held(pools[name])
        label = f"{key} = {name}" if key not in (None, "folder") else name
        title = f"Pooled over {held}" if name is None else f"{label} ({held})"
        cases.append(Case(title, pools[name], Levels("snr", added=True), gains.get(name, ())))
    return cases


def each_recording(result: Result) -> list[Case]:
    """A sweep of added noise, with nothing pooled."""
    recordings = grouped(result.totals or result.points, "recording").items()
    return [Case(name, own, Levels("snr", added=True)) for name, own in recordings]


def _named(result: Result, title: str) -> Case:
    points = result.totals or result.points
    key = "recording" if points[0].group is None else "group"
    label, count = "Recording", len(grouped(points, "recording"))
    if key == "group":
        by, points = result.config.get("group_by") or "Group", _renamed(result.pools(), result)
        label = f"{'Folder' if by == 'folder' else by} ({_held(points, ' each')})"
    elif count > 1:
        pools = [
            pool.model_copy(update={"recording": f"All {pool.recordings} {pool.group or 'pooled'}"})
            for pool in _renamed(result.pools(), result)
        ]
        points = [*pools, *points]
    names, left_out = grouped(points, key), None
    total = count if key == "recording" else len(names)
    if total > MOST_NAMES and not (key == "group" and as_numbers(list(names))):
        left_out = f"Only the first {MOST_NAMES} of {total:,} {key}s are drawn"
        left_out += ", but all are pooled" * (key == "recording")
        names = dict(list(names.items())[: MOST_NAMES - total])
    axis = Names(key, list(names), label, len(grouped(points, "system")))
    return Case(title, [point for own in names.values() for point in own], axis, (), left_out)


def _held(pools: list[Point], each: str = "") -> str:
    """The recordings that their intervals rest on."""
    counts = [pool.recordings or 1 for pool in pools]
    text = " to ".join(f"{count:,}" for count in sorted({min(counts), max(counts)}))
    few = ", too few for narrow intervals" * any(pool.too_few for pool in pools)
    return f"{text} recording{'s' * (max(counts) > 1)}{each}{few}"


def _renamed(rows: list[_Row], result: Result) -> list[_Row]:
    """Recordings of different schemes, codes or packets are pooled apart, so groups name those."""
    pools, units = result.pools(), {"scheme": "", "code": "", "packet_bytes": " bytes"}
    varied = [key for key in units if len(grouped(pools, key)) > 1]

    def name(row: _Row) -> str | None:
        kind: list[str] = [f"{getattr(row, key)}{units[key]}" for key in varied]
        return ", ".join(filter(None, [row.group, *kind])) or row.group

    return [row.model_copy(update={"group": name(row)}) for row in rows]
