"""Throughput curves."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Any

from matplotlib.figure import Figure

from ncma_torch.errors import InputError, unknown_choice
from ncma_torch.experiments.figures.canvas import literal, new_figure

if TYPE_CHECKING:
    from ncma_torch.experiments.counting.results import Point, Result, Throughput

_KINDS = ("total", "users", "stages")
_MARKERS = "os^vDPX<>"
_STAGES = {"mud": "decoded directly", "phy": "PHY bridging", "mac": "MAC bridging"}
_MOST_PANELS = 8


def plot_result(result: Result, kind: str) -> Figure:
    """A column for each case."""
    if kind not in _KINDS:
        raise unknown_choice("plot", kind, _KINDS)
    if not (points := result.totals or result.points):
        raise InputError("the result has no point to plot")
    panels = "recording" if points[0].recording and points[0].snr_db else "case"
    cases = list(_grouped(points, panels).items())[:_MOST_PANELS]
    systems = list(_grouped(points, "system"))
    rows = 1 if kind == "total" else min(len(systems), _MOST_PANELS)
    figure, axes = new_figure(rows, len(cases), sharey=True)
    stage = result.config.get("stage", "phy")
    for column, (case, members) in enumerate(cases):
        x_labels = set()
        for system, curve in _grouped(members, "system").items():
            number, (x_label, xs) = systems.index(system), _abscissa(curve)
            x_labels.add(x_label)
            if kind != "total" and number >= rows:
                continue
            panel = axes[0 if kind == "total" else number, column]
            if kind == "total":
                _curve(panel, xs, list(curve), stage, system, number)
            elif kind == "users":
                for i, user in enumerate(curve[0].users):
                    _curve(panel, xs, [point.users[user] for point in curve], stage, user, i)
                _curve(panel, xs, list(curve), stage, "total", 7)
            else:
                _stack(panel, xs, curve)
            titles = [system if kind != "total" else None, case]
            panel.set_title(literal(": ".join(filter(None, titles))), fontsize=10)
        axes[-1, column].set_xlabel(x_label if len(x_labels) == 1 else "Swept SNR (dB)")
    for panel in axes[:, 0]:
        panel.set_ylabel("Packets per slot" + (f" ({stage})" if kind != "stages" else ""))
    axes[0, 0].set_ylim(bottom=0)
    legend = {
        label: handle
        for panel in axes.flat
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=4, frameon=False)
    return figure


def _grouped(points: list[Point], key: str) -> dict[Any, list[Point]]:
    groups: dict[Any, list[Point]] = {}
    for point in points:
        groups.setdefault(getattr(point, key), []).append(point)
    return groups


def _abscissa(curve: list[Point]) -> tuple[str, list[float]]:
    levels = [point.snr_db for point in curve if point.snr_db]
    if not levels:
        return "Recording", [float(number + 1) for number in range(len(curve))]
    varied = [i for i, snr in enumerate(zip(*levels, strict=True)) if len(set(snr)) > 1]
    user = varied[0] if varied else -1
    together = all(len(set(snr)) == 1 for snr in levels)
    name = "each user" if together else f"user {list(curve[0].users)[user]}"
    return f"SNR of {name} (dB)", [snr[user] for snr in levels]


def _curve(
    panel: Any, xs: list[float], values: list[Throughput], stage: str, label: str, style: int
) -> None:
    color, marker = f"C{style}", _MARKERS[style % len(_MARKERS)]
    ys = [value.throughput[stage] for value in values]
    lows, highs = zip(*(value.interval[stage] for value in values), strict=True)
    panel.plot(xs, ys, color=color, marker=marker, markersize=4, label=literal(label))
    panel.fill_between(xs, lows, highs, color=color, alpha=0.2, linewidth=0)
    panel.grid(True, alpha=0.3)


def _stack(panel: Any, xs: list[float], points: list[Point]) -> None:
    """Where ``mac`` lies below ``phy``, through unfinished messages, it adds no bar."""
    width = 0.7 * min((abs(b - a) for a, b in itertools.pairwise(xs)), default=1)
    below, panel.use_sticky_edges = [0.0] * len(points), False
    for stage, color in zip(points[0].throughput, ("C0", "C2", "C3"), strict=False):
        gains = [max(p.throughput[stage] - b, 0) for p, b in zip(points, below, strict=True)]
        panel.bar(xs, gains, width, below, color=color, label=_STAGES[stage])
        below = [b + gain for b, gain in zip(below, gains, strict=True)]
