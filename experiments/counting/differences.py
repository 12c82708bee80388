"""The difference between two systems, paired by the slots that they met, and its 95% interval.

The interval is the difference plus or minus `t sqrt(v + u)`. Here `v` is the jackknife variance of
the difference over the independent units, `t` is Student's quantile, and `u` allows for
disagreements too rare to have been seen (`Units.unseen`). The units are slots or frames, and runs
of them for `mac`. Over several recordings, the wider of that interval and the one between whole
recordings is taken.

A result that kept no outcomes of single slots cannot be paired. Then the two systems' own intervals
are combined, which gives a wider one.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ncma_torch.experiments.counting.intervals import FEWEST, Z, basis, student
from ncma_torch.experiments.counting.pooling import Pool, of_one
from ncma_torch.experiments.counting.records import Point, most_packets
from ncma_torch.experiments.counting.units import (
    Units,
    by_draw,
    by_frame,
    by_recording,
    frame_count,
)


@dataclass(frozen=True)
class Difference:
    value: float
    interval: tuple[float, float]
    rests_on: str
    too_few: bool


def figure(point: Point, measure: str) -> tuple[float, float, float] | None:
    """A stage's throughput or the packet error rate, and the ends of its interval."""
    if measure == "per":
        return (point.per.rate, *point.per.interval) if point.per else None
    return (
        (point.throughput[measure], *point.interval[measure]) if measure in point.interval else None
    )


def most_of(pools: Sequence[Pool], measure: str) -> int:
    return 1 if measure == "per" else max(most_packets(pool.point) for pool in pools)


def difference(first: Pool, second: Pool, measure: str, draws: bool = False) -> Difference | None:
    """None if they lack the measure. With ``draws``, only the added noise counts as random.

    Between recordings the interval is Student's. They may agree by chance, so it is no narrower
    than the one between their frames.
    """
    ours, theirs = figure(first.point, measure), figure(second.point, measure)
    if ours is None or theirs is None:
        return None
    samples, most = [first.sample, second.sample], most_of([first, second], measure)
    value, recordings = ours[0] - theirs[0], by_recording(samples, measure)
    units = (by_draw if draws else by_frame)(samples, measure)
    if units is not None:
        down = up = _reach(units, units.unseen(0, 1, most))
    elif len(recordings) >= FEWEST:
        down = up = Z * math.sqrt(2) * most / recordings.frames
    else:  # Zou and Donner's, from the two intervals. Shared slots only make it too wide.
        down = math.hypot(ours[0] - ours[1], theirs[2] - theirs[0])
        up = math.hypot(ours[2] - ours[0], theirs[0] - theirs[1])
    if len(recordings) > 1 and not draws:
        doubt = student(recordings.freedom) / Z if len(recordings) < FEWEST else 1
        down, up = (max(doubt * side, _reach(recordings)) for side in (down, up))
    interval = float(max(value - down, -most)), float(min(value + up, most))
    if units is not None and draws:
        return Difference(value, interval, **basis(len(units), "draw", "these frames only"))
    fields = paired_basis([first, second], len(recordings))
    if measure == "mac" and len(recordings) == 1 and units and len(units) < units.frames:
        fields["rests_on"] += f", in {len(units):,} runs"  # A message ties its slots together.
    return Difference(value, interval, **fields)


def paired_basis(pools: Sequence[Pool], recordings: int) -> dict[str, Any]:
    if recordings > 1:
        return basis(recordings, "recording")
    points = [point for pool in pools for each in pool.sample.values() for point in each]
    slots, frames = [pool.point.slots for pool in pools], min(map(frame_count, points))
    remarks = [f"against {max(slots):,}"] * (min(slots) < max(slots))
    if not all(point.outcomes for point in points):
        remarks.append("not paired")
    elif len({point.outcomes.link for point in points if point.outcomes}) > 1:
        remarks.append("drawn for each system")
    fields = basis(frames, "frame" if frames < min(slots) else "slot", ", ".join(remarks))
    return (
        fields | {"rests_on": of_one(fields["rests_on"])} if pools[0].point.recordings else fields
    )


def _reach(units: Units, unseen: float = 0.0) -> float:
    """Half the width of the interval of the first rate less the second."""
    if len(units) < 2:
        return math.inf
    variance = float((np.diff(units.deviations()) ** 2).sum())
    return student(units.freedom) * math.sqrt(variance + unseen)
