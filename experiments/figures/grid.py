"""Which panels find room, the rows that they wrap into, and the legend that they share."""

from __future__ import annotations

import math
import sys
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ncma_torch.experiments.figures.canvas import legend_below, new_figure
from ncma_torch.experiments.figures.cases import Case, each_recording
from ncma_torch.experiments.figures.curves import BOUND
from ncma_torch.experiments.figures.gains import in_words

if TYPE_CHECKING:
    from ncma_torch.experiments.counting.results import Result

_ACROSS, _MOST_PANELS, _MOST_STACKED = 4, 64, 8

Row = tuple[str, str | None]  # A kind of plot, and the system if it has the panel to itself.


def fitted(
    result: Result, cases: list[Case], rows: list[Row], ax: Any
) -> tuple[list[Case], list[Row], list[str]]:
    """The cases and rows for which there is room, and what is left out."""
    given = None if ax is None else np.array(ax, dtype=object).size
    plain = [row for row in rows if row[0] == rows[0][0]]
    most_rows = min(len(rows), _MOST_PANELS)
    most_cases = _MOST_PANELS // most_rows
    if given is not None:
        # The caller's axes choose: without the differences, for each recording, or the first eight.
        noisy = result.points[0].recording and result.points[0].snr_db
        options = [
            (columns, each, min(len(columns), most), min(len(each), most))
            for most in (sys.maxsize, _MOST_STACKED)
            for columns in [cases, *([each_recording(result)] if noisy else [])]
            for each in (rows, plain)
        ]
        whole = (o for o in options if o[2] * o[3] == given)
        cases, rows, most_cases, most_rows = next(whole, (cases, rows, len(cases), len(rows)))
    what = "groups or recordings" if result.points[0].recording else "cases"
    left_out = [
        f"Only the first {most} of {count:,} {name} are drawn"
        for name, count, most in ((what, len(cases), most_cases), ("systems", len(rows), most_rows))
        if count > most
    ]
    left_out += [case.left_out for case in cases if case.left_out]
    read = {file.name for file in result.input_files if file.role == "recording"}
    if result.totals and (empty := len(read - {point.recording for point in result.totals})):
        left_out.append(f"No slot was found in {empty:,} of the {len(read):,} recordings")
    return cases[:most_cases], rows[:most_rows], left_out


def wraps(cases: list[Case], rows: list[Row]) -> bool:
    """Whether the systems of a lone case stand in rows, and not in one tall stack."""
    return len(cases) == 1 and len(rows) > 4 and cases[0].axis.ordered


def axes_for(cases: list[Case], rows: list[Row], units: list[str], ax: Any) -> tuple[Figure, Any]:
    """A column for each case and a row for each of ``rows``, wherever they stand on the page."""
    axis, lines = cases[0].axis, max(len(in_words(case.gains)) for case in cases)
    if ax is None and wraps(cases, rows):
        figure, axes = _stacks([3.2], len(rows), axis.width, units, None)
        return figure, axes.T
    heights = [2.0 if row and kind == "difference" else 3.2 for row, (kind, _) in enumerate(rows)]
    return _stacks(heights, len(cases), axis.width, units, ax, axis.height + 0.16 * lines)


def _stacks(
    heights: list[float], count: int, width: float, units: list[str], ax: Any, text: float = 0
) -> tuple[Figure, Any]:
    """Axes ``[len(heights), count]``, of which those of the same ``units`` share a y axis.

    Sizes are in inches, and ``text`` is the further height of the labels of a stack.
    """
    if ax is not None:
        return new_figure(len(heights), count, ax)
    bands = math.ceil(count / _ACROSS)
    across = math.ceil(count / bands)
    figure, grid = new_figure(bands * len(heights), across, height_ratios=heights * bands)
    figure.set_size_inches(max(width * across, 6.4), bands * (sum(heights) + text + 0.3) + 0.5)
    axes = np.hstack(np.split(grid, bands))
    for panel in axes[:, count:].flat:
        panel.remove()
    for (row, column), panel in np.ndenumerate(axes[:, :count]):
        if panel is not (first := axes[units.index(units[row]), 0]):
            panel.sharey(first)
        panel.tick_params(which="both", labelleft=not column % across)
    return figure, axes[:, :count]


def legend(figure: Figure, axes: Any, own: bool, lower: float) -> None:
    """Below the whole figure if that is our ``own``, else below the first stack of panels."""
    entries = {
        label: handle
        for panel in axes.flat
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    if entries.pop(BOUND, None):  # Last, and with an arrow that fits its line.
        arrow: dict[str, Any] = {"marker": r"$\downarrow$", "ms": 9, "mew": 0.3, "ls": "none"}
        entries[BOUND] = Line2D([], [], color="0.3", label=BOUND, **arrow)
    labels, handles = list(entries), list(entries.values())
    if not own:
        legend_below(axes[-1, 0], handles, lower, handlelength=3)
        return
    lines = "\n".join(labels).split("\n")
    columns = max(1, min(4, int(figure.get_figwidth() / (0.8 + 0.075 * max(map(len, lines))))))
    if len(labels) <= 4 and sum(0.8 + 0.075 * len(line) for line in lines) < figure.get_figwidth():
        columns = 4
    figure.set_figheight(figure.get_figheight() + 0.25 * math.ceil(len(lines) / columns))
    settings: dict[str, Any] = {"frameon": False, "fontsize": 9, "handlelength": 3.5}
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, **settings)
