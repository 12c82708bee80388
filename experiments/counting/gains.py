"""The gain in dB of one curve over another, at a stated throughput or packet error rate.

Each curve is interpolated linearly, an error rate on a log axis, to where it first passes the
target. The gain is the distance between those two crossings. For its interval, both curves are
redrawn 8,000 times from a multivariate t distribution with the jackknife covariance of all their
points. The ends are the 2.5% and 97.5% quantiles of the gains so drawn.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ncma_torch.experiments.counting.differences import figure, most_of, paired_basis
from ncma_torch.experiments.counting.intervals import FEWEST, Z
from ncma_torch.experiments.counting.pooling import Pool
from ncma_torch.experiments.counting.records import Gain
from ncma_torch.experiments.counting.units import by_frame, by_recording

_DRAWS = 4000

Curve = Sequence[tuple[float, Pool]]
"""A system's levels in dB, ascending, each with its counts."""


def gain(first: Curve, second: Curve, measure: str, at: float) -> Gain:
    """Curves are straight between their points, those of error rates on a log axis."""
    one, curves = first[0][1].point, [_Curve(each, measure, at) for each in (first, second)]
    fields: dict[str, Any] = {
        key: getattr(one, key)
        for key in ("system", "case", "group", "scheme", "code", "packet_bytes")
    }
    fields |= {"baseline": second[0][1].point.system, "measure": measure, "at": at}
    faults = [curve.fault() for curve in curves]
    ours, theirs = fields["levels_db"] = [
        None if fault else float(curve.crossings(curve.y[None])[0])
        for curve, fault in zip(curves, faults, strict=True)
    ]
    if ours is None or theirs is None:
        return Gain(**fields, note="; ".join(dict.fromkeys(filter(None, faults))))
    # In the order of their names, so that swapping the two only turns the sign.
    swapped = fields["system"] > fields["baseline"]
    ends, rests_on = _interval(curves[swapped], curves[not swapped], measure)
    low, high = (-ends[1], -ends[0]) if swapped else ends
    low, high = min(low, theirs - ours), max(high, theirs - ours)
    if not math.isfinite(high - low):
        fields["note"] = "the curves are too flat or too uncertain there to bound the gain"
    fields["interval"] = tuple(end if math.isfinite(end) else None for end in (low, high))
    return Gain(**fields, **rests_on, gain_db=theirs - ours)


class _Curve:
    """``y`` rises with the level, and is to pass ``target``. ``scale`` is its slope in the rate."""

    def __init__(self, curve: Curve, measure: str, at: float) -> None:
        self.x, self.pools = np.array([x for x, _ in curve]), [pool for _, pool in curve]
        self.figures = np.array([figure(pool.point, measure) for pool in self.pools])
        self.rates, self.errors, self.at = self.figures[:, 0], measure == "per", at
        self.y, self.scale, self.target = self.rates, np.ones(len(curve)), at
        if self.errors:
            least = [0.5 / max(p.point.per.total, 1) if p.point.per else 1 for p in self.pools]
            rates = np.maximum(self.rates, least)
            self.y, self.scale, self.target = -np.log(rates), -1 / rates, -math.log(at)

    def fault(self) -> str | None:
        name, x = self.pools[0].point.system, self.x
        past = self.rates < self.at if self.errors else self.rates > self.at
        goal = (
            f"a packet error rate of {self.at:g}" if self.errors else f"{self.at:g} packets a slot"
        )
        if len(x) < 2 or not np.diff(x).all():
            return f"{name} has no curve over one swept level"
        if not past.any():
            return f"{name} does not pass {goal} up to {x[-1]:g} dB"
        if past[0]:
            return f"{name} is past {goal} already at {x[0]:g} dB"
        if self.errors and not self.rates[past.argmax()]:
            return (
                f"{name} lost no packet at {x[past.argmax()]:g} dB: it needs more slots or levels"
            )
        return None

    def crossings(self, y: np.ndarray) -> np.ndarray:
        """Where each of the curves ``[draws, levels]`` first passes the target.

        Only a draw for the interval can do so past an end, where it goes on straight.
        """
        past, rows = y > self.target, np.arange(len(y))
        after = np.where(past.any(1), past.argmax(1), len(self.x) - 1).clip(1)
        low, high = y[rows, after - 1], y[rows, after]
        never = np.where(past[:, 0], -np.inf, np.inf)
        share = np.divide(self.target - low, high - low, out=never, where=high > low)
        return np.asarray(self.x[after - 1] + share * np.diff(self.x)[after - 1])

    @property
    def nearest(self) -> int:
        return int(np.abs(self.x - self.crossings(self.y[None])).argmin())


def _interval(first: _Curve, second: _Curve, measure: str) -> tuple[list[float], dict[str, Any]]:
    """From curves drawn with the covariance of all their points, which share their slots.

    Between recordings it is no narrower than between their frames, as for a difference.
    """
    pools, split = [*first.pools, *second.pools], len(first.x)
    samples, near = [pool.sample for pool in pools], (first.nearest, split + second.nearest)
    recordings, frames = by_recording(samples, measure), by_frame(samples, measure, blocks=True)
    between, sources = len(recordings) > 1, []
    if between:
        sources.append((recordings.deviations(), recordings.freedom))
    if frames is not None:
        # Each level is as much in doubt as a difference there, and the two curves share that.
        gaps, most = np.abs(first.x[:, None] - second.x), most_of(pools, measure)
        partners = enumerate([*(split + gaps.argmin(1)), *gaps.argmin(0)])
        unseen = np.sqrt([frames.unseen(own, other, most) for own, other in partners])
        shift = unseen * np.where(np.arange(len(pools)) < split, 0.5, -0.5)
        sources.append((np.vstack([frames.deviations(), shift]), frames.freedom))
    elif len(recordings) < FEWEST:  # At worst, all points of a curve err together.
        errors = np.ptp(np.concatenate([first.figures, second.figures]), axis=1) / (2 * Z)
        own = np.arange(len(pools)) < split
        sources.append((np.stack([errors * own, errors * ~own]), float(recordings.frames)))
    cap = recordings.freedom if between and len(recordings) < FEWEST else math.inf
    ends = [_ends(first, second, each, min(freedom, cap)) for each, freedom in sources]
    rests_on = paired_basis([pools[i] for i in near], len(recordings))
    return [min(low for low, _ in ends), max(high for _, high in ends)], rests_on


def _ends(first: _Curve, second: _Curve, deviations: np.ndarray, freedom: float) -> list[float]:
    if freedom < 1:
        return [-math.inf, math.inf]
    random = np.random.default_rng(0)
    root = np.linalg.qr(deviations, mode="r")
    errors = random.standard_normal((_DRAWS, len(root))) @ root
    errors /= np.sqrt(random.chisquare(freedom, (_DRAWS, 1)) / freedom)
    parts = np.split(np.concatenate([errors, -errors]), [len(first.x)], 1)
    ours, theirs = (
        c.crossings(c.y + c.scale * e) for c, e in zip((first, second), parts, strict=True)
    )
    with np.errstate(invalid="ignore"):  # Where neither crosses, the gain could be any.
        gains = theirs - ours
    return [
        float(np.quantile(np.where(np.isnan(gains), worst, gains), share, method="nearest"))
        for worst, share in ((-np.inf, 0.025), (np.inf, 0.975))
    ]
