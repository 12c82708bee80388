"""What one system draws in one panel."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from matplotlib.path import Path

from ncma_torch.experiments.figures.canvas import literal
from ncma_torch.experiments.figures.styles import Style

if TYPE_CHECKING:
    from ncma_torch.experiments.counting.results import ErrorRate, Point, Throughput

STAGES = {"mud": "decoded directly", "phy": "PHY bridging", "mac": "MAC bridging"}
BOUND = "no errors: upper bound"
_ARROW = Path([(0, 0), (0, -1), (-0.2, -0.7), (0, -1), (0.2, -0.7)], [1, 2, 1, 2, 2])
_GAP = (math.nan,) * 3


def throughput(
    panel: Any,
    xs: list[float],
    values: Sequence[Throughput | None],
    stage: str,
    label: str,
    style: Style,
) -> None:
    rows = [
        (v.throughput[stage], *v.interval[stage]) if v and stage in v.throughput else _GAP
        for v in values
    ]
    _curve(panel, xs, rows, label, style)


def efficiency(
    panel: Any, xs: list[float], points: list[Point], stage: str, label: str, style: Style
) -> None:
    """The throughput's interval, on the scale of the spectral efficiency."""
    rows: list[tuple[float, ...]] = []
    for point in points:
        value = (point.spectral_efficiency or {}).get(stage)
        scale = value / point.throughput[stage] if value else 0
        rows.append(_GAP if value is None else (value, *(scale * e for e in point.interval[stage])))
    _curve(panel, xs, rows, label, style)


def error_rate(
    panel: Any, xs: list[float], rates: Sequence[ErrorRate | None], label: str, style: Style
) -> None:
    """A point without errors stands off the line, at its interval's top, with an arrow down."""
    panel.set_yscale("log")
    _curve(
        panel, xs, [(r.rate, *r.interval) if r and r.errors else _GAP for r in rates], label, style
    )
    clean = [(x, r.interval[1]) for x, r in zip(xs, rates, strict=True) if r and not r.errors]
    if clean:
        at, tops = zip(*clean, strict=True)
        panel.plot(at, tops, **style | {"linestyle": "none"})
        panel.plot(at, tops, marker=_ARROW, ms=30, ls="none", color="0.3", mfc="none", label=BOUND)
        panel.set_ymargin(0.1)


def difference(
    panel: Any, xs: list[float], points: list[Point], measure: str, label: str, style: Style
) -> None:
    """From the baseline. Caps show the ends of an interval that another one covers."""
    rows = [
        (values[measure], *spans[measure]) if measure in values else _GAP
        for values, spans in ((p.difference or {}, p.difference_interval or {}) for p in points)
    ]
    _curve(panel, xs, rows, label, style)
    ends = [row[side] for side in (1, 2) for row in rows]
    panel.scatter(xs * 2, ends, style["markersize"] ** 2, style["color"], marker="_", linewidth=1)


def stages(panel: Any, xs: list[float], points: list[Point]) -> None:
    """Where ``mac`` lies below ``phy``, it adds no bar."""
    width = 0.7 * min((b - a for a, b in itertools.pairwise(sorted(set(xs)))), default=1)
    below = [0.0] * len(points)
    for stage, color in zip(points[0].throughput, ("C0", "C2", "C3"), strict=False):
        gains = [max(p.throughput.get(stage, 0) - b, 0) for p, b in zip(points, below, strict=True)]
        for bar in panel.bar(xs, gains, width, below, color=color, label=STAGES[stage]):
            bar.sticky_edges.y[:] = [0]
        below = [b + gain for b, gain in zip(below, gains, strict=True)]


def _curve(
    panel: Any, xs: list[float], rows: Sequence[tuple[float, ...]], label: str, style: Style
) -> None:
    """``rows`` hold a value and its interval. Bars also show the interval of a lone point."""
    ordered = sorted((x, *row) for x, row in zip(xs, rows, strict=True))
    at, ys, lows, highs = zip(*ordered, strict=True)
    panel.plot(at, ys, label=literal(label, 56), **style)
    panel.vlines(at, lows, highs, color=style["color"], linewidth=1)
    panel.grid(True, alpha=0.3)
