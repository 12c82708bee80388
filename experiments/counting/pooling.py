"""Adding up the points of several recordings, with intervals that take each as one unit.

Every slot weighs the same in a rate. Recordings are added only if they share scheme, code and
packet size. Those that give the very same figures are taken for copies, and make one unit.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from ncma_torch.coding.packet_check import CHECK_BYTES
from ncma_torch.experiments.counting.intervals import FEWEST, Z, basis, student, wilson
from ncma_torch.experiments.counting.records import (
    EquationResult,
    ErrorRate,
    Point,
    Throughput,
    UserResult,
    most_packets,
)
from ncma_torch.experiments.counting.units import Sample, Units

Key = TypeVar("Key")
Item = TypeVar("Item")
_SUMMED = ("slots", "missed_slots", "false_slots", "unfollowed_slots", "seconds")
_SHARED = ("system", "receiver", "scheme", "code", "packet_bytes", "snr_db", "group")


@dataclass(frozen=True)
class Pool:
    """A row of a table, and the points with the outcomes that it stands for."""

    point: Point
    sample: Sample


def grouped(items: Iterable[tuple[Key, Item]]) -> dict[Key, list[Item]]:
    groups: dict[Key, list[Item]] = {}
    for key, item in items:
        groups.setdefault(key, []).append(item)
    return groups


def kind(point: Point) -> tuple[Any, ...]:
    """What must be alike for the packets of two recordings to be added."""
    return point.scheme, point.code, point.packet_bytes, tuple(point.users)


def pools_of(points: Sequence[Point], totals: Sequence[Point]) -> list[Pool]:
    """One for each group, kind of recording, level of added noise and system."""
    points, totals = (
        _sized([p for p in each if p.recording and p.slots]) for each in (points, totals)
    )
    first = originals(points)

    def key(point: Point) -> tuple[Any, ...]:
        return point.group, kind(point), point.system, tuple(point.snr_db or ())

    samples, pools = grouped((key(point), point) for point in points), []
    for name, parts in grouped((key(point), point) for point in totals or points).items():
        units = grouped((first.get(p.recording), p) for p in parts)
        sample = grouped((first.get(p.recording), p) for p in samples.get(name, ()))
        pools.append(Pool(_pooled([*units.values()]), sample))
    panels = [*dict.fromkeys((pool.point.group, kind(pool.point)) for pool in pools)]
    return sorted(pools, key=lambda pool: panels.index((pool.point.group, kind(pool.point))))


def originals(points: Sequence[Point]) -> dict[str | None, str | None]:
    """For each recording, the first with all the same counts and levels: itself, unless a copy."""
    first: dict[str, str | None] = {}
    names = {}
    for name, own in grouped((point.recording, point) for point in points).items():
        levels = [[user.signal for user in p.users.values()] for p in own]
        marks = levels, [(p.slots, p.packets, p.antenna_snr_db) for p in own]
        measured = any(signal for signals in levels for signal in signals)
        names[name] = first.setdefault(repr(marks), name) if measured else name
    return names


def _sized(points: list[Point]) -> list[Point]:
    """Results of earlier versions tell the size of a packet only by their count of bits."""
    rates = [(p.ber.total, p.per.total) for p in points if p.ber and p.per and not p.packet_bytes]
    if len(rates) < len(points):
        return points
    sizes = (bits // packets // 8 + CHECK_BYTES for bits, packets in rates)
    return [p.model_copy(update={"packet_bytes": n}) for p, n in zip(points, sizes, strict=True)]


def _pooled(units: list[list[Point]]) -> Point:
    """Each unit is a recording with its copies."""
    parts = [part for unit in units for part in unit]
    one, slots = parts[0], np.array([part.slots for part in parts])
    owners = np.repeat(np.arange(len(units)), [len(unit) for unit in units])

    def throughput(rows: Sequence[Throughput], most: int) -> dict[str, Any]:
        fields: dict[str, Any] = {"throughput": {}, "packets": {}, "interval": {}}
        for stage in one.throughput:
            counts = np.rint(slots * [row.throughput[stage] for row in rows])
            ends = [row.interval[stage] for row in rows]
            fields["throughput"][stage] = counts.sum() / slots.sum()
            fields["packets"][stage] = sum(row.packets[stage] for row in rows)
            fields["interval"][stage] = _interval(counts, slots, ends, owners, most)
        return fields

    def rate(rows: Sequence[ErrorRate | None]) -> ErrorRate | None:
        if not (known := [(i, row) for i, row in enumerate(rows) if row and row.total]):
            return rows[0]
        errors, totals = np.array([(row.errors, row.total) for _, row in known]).T
        ends, theirs = [row.interval for _, row in known], owners[[i for i, _ in known]]
        wrong, total = int(errors.sum()), int(totals.sum())
        interval = _interval(errors, totals, ends, theirs, 1)
        return ErrorRate(errors=wrong, total=total, rate=wrong / total, interval=interval)

    def column(rows: Sequence[Point | UserResult], most: int) -> dict[str, Any]:
        rates = {key: rate([getattr(row, key) for row in rows]) for key in ("per", "ber")}
        return throughput(rows, most) | rates

    fields = {key: getattr(one, key) for key in _SHARED} | column(parts, most_packets(one))
    fields |= {key: sum(getattr(part, key) for part in parts) for key in _SUMMED}
    fields["users"] = {
        user: column([part.users[user] for part in parts], most_packets(one, user))
        for user in one.users
    }
    equations = grouped(item for part in parts for item in part.equations.items())
    fields["equations"] = {
        name: EquationResult.model_validate(
            dict(rate(rows) or {}) | {"uncoded": rate([r.uncoded for r in rows])}
        )
        for name, rows in equations.items()
        if len(rows) == len(parts)
    }
    if wrong := [part.wrong_packets for part in parts if part.wrong_packets is not None]:
        fields["wrong_packets"] = sum(wrong)
    if all(rates := [part.spectral_efficiency or {} for part in parts]):
        fields["spectral_efficiency"] = {
            stage: np.average([each[stage] for each in rates], weights=slots) for stage in rates[0]
        }
    alone = {"rests_on": of_one(one.rests_on), "too_few": one.too_few}
    return Point(
        **fields,
        **basis(len(units), "recording") if len(units) > 1 else alone,
        recordings=len(parts),
    )


def of_one(rests_on: str | None) -> str:
    """Says that an interval holds for one recording only."""
    count, comma, remark = (rests_on or "the slots").partition(",")
    return f"{count} of 1 recording{comma}{remark}"


def _interval(
    counts: np.ndarray, totals: np.ndarray, ends: Any, owners: np.ndarray, most: int
) -> tuple[float, float]:
    """Of a rate, from each part's counts, its own interval, and the unit that it belongs to.

    This is Wilson's interval with as many tries as match the variance between the units, and
    Student's t, after Korn and Graubard. Units may agree by chance, so it also spans what their
    own intervals give when they are taken for independent.
    """
    rate = counts.sum() / totals.sum()
    reach = np.abs(np.array(ends).T - counts / totals) * totals / totals.sum()
    down, up = (math.hypot(*np.bincount(owners, side)) for side in reach)
    units = Units(np.bincount(owners, counts)[:, None], np.bincount(owners, totals)[:, None])
    if len(units) > 1:
        t, share = student(units.freedom), min(rate / most, 1)
        if len(units) < FEWEST:
            down, up = down * t / Z, up * t / Z
        if variance := float((units.deviations() ** 2).sum()) / most**2:
            low, high = wilson(share, share * (1 - share) / variance, t)
            down, up = max(down, rate - low * most), max(up, high * most - rate)
    return max(float(rate - down), 0.0), min(float(rate + up), most)
