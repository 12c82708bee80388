"""The figure of a result: what each of its panels shows."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from ncma_torch.errors import InputError, unknown_choice
from ncma_torch.experiments.figures import curves, gains
from ncma_torch.experiments.figures.canvas import literal
from ncma_torch.experiments.figures.cases import Case, cases_of, grouped
from ncma_torch.experiments.figures.grid import Row, axes_for, fitted, legend, wraps
from ncma_torch.experiments.figures.styles import Style, side_by_side, system_styles, user_styles

if TYPE_CHECKING:
    from ncma_torch.experiments.counting.results import Point, Result

_RATES = {"per": "Packet error rate", "ber": "Bit error rate"}
_APART = "users", "stages"
_KINDS = ("total", *_APART, "spectral_efficiency", *_RATES, "difference")
_LETTERS = 12  # Of a title, in an inch.


def plot_result(result: Result, kind: str, stage: str, x: str, swept: str, ax: Any) -> Figure:
    """A stack of panels for each case or group.

    It has one for each system in ``users`` and ``stages``; else the differences from a baseline
    stand below the rest. Gains are in the ``swept`` level, and get arrows only if ``x`` is that.
    """
    points = _checked(result.totals or result.points, kind, stage, x)
    styles = system_styles({point.system: point.receiver for point in points})
    users = user_styles(list({user: None for point in points for user in point.users}))
    baseline = next((point.baseline for point in points if point.difference), None)
    rows: list[Row] = [(kind, system) for system in (styles if kind in _APART else [None])]
    rows += [("difference", None)] * (baseline is not None and kind not in (*_APART, "difference"))
    cases, rows, left_out = fitted(result, cases_of(result, x), rows, ax)
    measure = "per" if kind == "per" else stage
    units = [_unit(shown, measure) for shown, _ in rows]
    figure, axes = axes_for(cases, rows, units, ax)
    for (row, column), panel in np.ndenumerate(axes):
        (shown, system), case = rows[row], cases[column]
        members = [point for point in case.points if system in (None, point.system)]
        _draw(panel, case, members, shown, measure, users if shown == "users" else styles)
        case.axis.mark(panel, list(grouped(members or case.points, "system").values()))
        if shown == "difference":
            gains.zero_line(panel, baseline)
        elif shown in ("total", "per") and x == swept:
            gains.arrows(panel, case.gains, measure, styles)
        if shown not in _RATES:
            panel.update_datalim([(0, 0)], updatex=False)
            panel.autoscale(axis="y")
        name = ": ".join(filter(None, [system, case.title])) if system or not row else ""
        _title(panel, name, case, with_gains=row == len(rows) - 1 and not system)
        if panel.get_subplotspec().is_first_col() if ax is None else not column:
            panel.set_ylabel(units[row])
        if row < len(rows) - 1 and not (ax is None and wraps(cases, rows)):
            panel.set_xlabel("")
            if ax is None and not (system and case.axis.ordered):  # The lowest panel's ticks serve.
                axes[row + 1, column].sharex(panel)
                panel.tick_params(labelbottom=False)
    legend(figure, axes, own=ax is None, lower=cases[0].axis.height)
    if left_out:
        text = ". ".join(left_out) + "."
        if ax is None:
            figure.suptitle(text, fontsize=9, color="firebrick", wrap=True)
        else:  # The caller's figure may have a title of its own.
            axes[0, 0].set_title(f"{text}\n{axes[0, 0].get_title()}", fontsize=9)
        warnings.warn(f"{text} The CSV file and to_frame() have every point.", stacklevel=3)
    return figure


def _title(panel: Any, name: str, case: Case, with_gains: bool) -> None:
    lines = [literal(name, int(_LETTERS * case.axis.width))] if name else []
    lines += gains.in_words(case.gains) if with_gains else []
    if lines:
        panel.set_title("\n".join(lines), fontsize=10 if name else 9)


def _unit(kind: str, measure: str) -> str:
    if kind == "difference":
        unit = "error rate" if measure == "per" else f"packets per slot ({measure})"
        return f"Difference in\n{unit}"
    unit = "bit/s/Hz" if kind == "spectral_efficiency" else "Packets per slot"
    return _RATES.get(kind, unit + f" ({measure})" * (kind != "stages"))


def _draw(
    panel: Any, case: Case, points: list[Point], kind: str, measure: str, styles: dict[str, Style]
) -> None:
    looks = {n: (0.0, s) for n, s in styles.items()} if case.axis.ordered else side_by_side(styles)
    for system, curve in grouped(points, "system").items():
        places, users = case.axis.places(curve), {u: None for p in curve for u in p.users}
        if kind == "stages":
            curves.stages(panel, places, curve)
            continue
        for name in [*users, "total"] if kind == "users" else [system]:
            shift, style = looks[name]
            xs = [place + shift for place in places]
            if kind in _RATES:
                curves.error_rate(panel, xs, [getattr(p, kind) for p in curve], name, style)
            elif kind == "spectral_efficiency":
                curves.efficiency(panel, xs, curve, measure, name, style)
            elif kind == "difference":
                if any(point.difference for point in curve):
                    curves.difference(panel, xs, curve, measure, name, style)
            else:
                own = kind == "users" and name != "total"
                values = [point.users.get(name) if own else point for point in curve]
                curves.throughput(panel, xs, values, measure, name, style)


def _checked(points: list[Point], kind: str, stage: str, x: str) -> list[Point]:
    choices = ("plot", kind, _KINDS), ("stage", stage, curves.STAGES), ("x", x, ("snr", "ebn0"))
    for what, value, known in choices:
        if value not in list(known):
            raise unknown_choice(what, value, known)
    if not points:
        raise InputError("the result has no point to plot")
    if kind in (*_RATES, "spectral_efficiency") and all(
        getattr(point, kind) is None for point in points
    ):
        raise InputError(
            f"the result has no {kind}: what was sent is unknown, or an earlier version made it; "
            "plot total, or run it anew with the truth and --overwrite"
        )
    if kind == "difference" and not any(point.difference for point in points):
        raise InputError(
            "the result has no differences; give the job a baseline (--baseline), and another "
            "system on the same slots"
        )
    if kind not in (*_RATES, "stages") and all(stage not in point.throughput for point in points):
        raise InputError(f"the result has no {stage} stage; plot the stage phy")
    if x == "ebn0" and not all(point.ebn0_db for point in points):
        raise InputError("the result has no Eb/N0; plot it with x='snr'")
    return points
