"""Matching the rows of two systems by case and SNR, for their differences and gains."""

import functools
import math
import numbers
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from ncma_torch.errors import InputError, unknown_choice
from ncma_torch.experiments.counting.differences import difference, figure
from ncma_torch.experiments.counting.gains import Curve, gain
from ncma_torch.experiments.counting.pooling import Pool, grouped, kind
from ncma_torch.experiments.counting.records import Gain, Point
from ncma_torch.experiments.frames import Row

MEASURES = ("mud", "phy", "mac", "per")
_UNCOMPARED = dict.fromkeys(
    ("baseline", "difference", "difference_interval", "difference_rests_on")
)


class Comparison:
    """Rows of one table, whose levels are their ``swept`` setting: ``snr`` or ``ebn0``."""

    def __init__(self, pools: Sequence[Pool], swept: str) -> None:
        self.pools, self.swept = pools, swept
        self.systems = [*dict.fromkeys(pool.point.system for pool in pools)]

    def differences(self, first: str, second: str, measure: str, draws: bool) -> list[Row]:
        self._check(first, second, measure)
        rows = []
        for ours, theirs in self._pairs(first, second):
            if found := difference(ours, theirs, measure, draws):
                rows.append(
                    _labels(ours.point)
                    | {"system": first, "baseline": second, "stage": measure}
                    | {
                        "difference": found.value,
                        "low": found.interval[0],
                        "high": found.interval[1],
                    }
                    | {"rests_on": found.rests_on, "too_few": found.too_few}
                )
        if not rows:
            raise InputError(
                f"{first!r} and {second!r} have no case and level in common; run both at the same "
                "levels, or compare their curves with gain"
            )
        return rows

    def gains(self, first: str, second: str, measure: str, at: float) -> list[Gain]:
        self._check(first, second, measure)
        return [
            gain(ours, theirs, measure, at)
            for ours, theirs in self._curves(first, second)
            if all(figure(pool.point, measure) for _, pool in (*ours, *theirs))
        ]

    def against(self, baseline: str | None) -> list[Point]:
        """All the rows, each with its difference from the baseline, if that has such a row."""
        changes: dict[int, dict[str, Any]] = {}
        for system in self.systems if baseline else ():
            for ours, theirs in self._pairs(system, baseline or "") if system != baseline else ():
                found = {key: each for key in MEASURES if (each := difference(ours, theirs, key))}
                changes[id(ours)] = {
                    "baseline": baseline,
                    "difference": {key: each.value for key, each in found.items()},
                    "difference_interval": {key: each.interval for key, each in found.items()},
                    "difference_rests_on": found["phy"].rests_on,
                }
        return [p.point.model_copy(update=changes.get(id(p), _UNCOMPARED)) for p in self.pools]

    def _check(self, first: str, second: str, measure: str) -> None:
        if not self.pools:
            raise InputError("the result has no slots to compare")
        for name in first, second:
            if name not in self.systems:
                raise unknown_choice("system", name, self.systems)
        if measure not in MEASURES:
            raise unknown_choice("stage", measure, MEASURES)
        if not any(figure(pool.point, measure) for pool in self.pools):
            raise InputError(
                f"the result has no {measure}, since decode or an earlier version made it; compare "
                "the stage phy"
            )

    @functools.cached_property
    def _panels(self) -> list[dict[str, Curve]]:
        panels = grouped((_panel(pool.point), pool) for pool in self.pools).values()
        systems = (grouped((pool.point.system, pool) for pool in panel) for panel in panels)
        return [{name: self._curve(pools) for name, pools in each.items()} for each in systems]

    def _curves(self, first: str, second: str) -> list[tuple[Curve, Curve]]:
        return [(p[first], p[second]) for p in self._panels if first in p and second in p]

    def _curve(self, pools: list[Pool]) -> Curve:
        """As in the figures, the level is that of the first user for whom it changes."""
        levels = [self._levels(pool.point) for pool in pools]
        varied = (i for i, each in enumerate(zip(*levels, strict=True)) if len(set(each)) > 1)
        user = next(varied, -1)
        curve = [(each[user], pool) for each, pool in zip(levels, pools, strict=True)]
        return sorted(curve, key=lambda item: item[0])

    def _levels(self, point: Point) -> tuple[float, ...]:
        levels = getattr(point, f"{self.swept}_db") or point.snr_db or [math.inf]
        return tuple(round(level, 4) for level in levels)

    def _pairs(self, first: str, second: str) -> Iterator[tuple[Pool, Pool]]:
        """Rows at the same levels. Between other numbers of users, the swept level decides."""
        keys: list[Callable[[float, Point], Any]] = [
            lambda _, point: self._levels(point),
            lambda _, point: tuple(point.snr_db or ()),
        ]
        for ours, theirs in self._curves(first, second):
            alike = len(ours[0][1].point.users) == len(theirs[0][1].point.users)
            for key in keys if alike else [lambda x, _: x]:
                others = grouped((key(x, pool.point), pool) for x, pool in theirs)
                found = [(pool, others.get(key(x, pool.point), [])) for x, pool in ours]
                if pairs := [(pool, each[0]) for pool, each in found if len(each) == 1]:
                    yield from pairs
                    break


def goal(throughput: Any, per: Any, stage: str) -> tuple[str, float]:
    """The measure of a gain, and the value that it is to have."""
    if (throughput is None) == (per is None):
        raise InputError("a gain is taken at a throughput= or at a per=; give one of the two")
    name, value, most = ("throughput", throughput, math.inf) if per is None else ("per", per, 1)
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not 0 < float(value) < most
    ):
        wanted = "above 0" if per is None else "between 0 and 1"
        raise InputError(f"{name} must be a number {wanted}, got {value!r:.40}")
    if stage not in MEASURES[:3]:
        raise unknown_choice("stage", stage, MEASURES[:3])
    return stage if per is None else "per", float(value)


def _panel(point: Point) -> tuple[Any, ...]:
    if not (point.recording or point.recordings):
        return (point.case,)
    return point.group, kind(point), point.recording, tuple(point.channels or ())


def _labels(point: Point) -> Row:
    keys = ("group", "scheme", "code", "packet_bytes") if point.recordings else ("case",)
    return {key: getattr(point, key) for key in (*keys, "snr_db", "ebn0_db")}
