"""The figure of a result: its panels, axes and legend."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ncma_torch.errors import InputError, unknown_choice
from ncma_torch.experiments.figures import curves
from ncma_torch.experiments.figures.canvas import legend_below, literal, new_figure
from ncma_torch.experiments.figures.styles import system_styles, user_styles

if TYPE_CHECKING:
    from ncma_torch.experiments.counting.results import Point, Result

_RATES = {"per": "Packet error rate", "ber": "Bit error rate"}
_KINDS = ("total", "users", "stages", "spectral_efficiency", *_RATES)
_MOST_PANELS = 8


def plot_result(result: Result, kind: str, stage: str, x: str, ax: Any = None) -> Figure:
    """A column for each case, and for ``users`` and ``stages`` a row for each system."""
    points = _checked(result.totals or result.points, kind, stage, x)
    panels = "recording" if points[0].recording and points[0].snr_db else "case"
    cases = list(_grouped(points, panels).items())[:_MOST_PANELS]
    styles = system_styles({point.system: point.receiver for point in points})
    users = user_styles(list({user: None for point in points for user in point.users}))
    apart = list(styles)[:_MOST_PANELS] if kind in ("users", "stages") else []
    figure, axes = new_figure(len(apart) or 1, len(cases), ax, sharey=True)
    for column, (case, members) in enumerate(cases):
        x_labels = set()
        for system, curve in _grouped(members, "system").items():
            if apart and system not in apart:
                continue
            x_label, xs = _abscissa(curve, x, members)
            x_labels.add(x_label)
            panel = axes[apart.index(system) if apart else 0, column]
            if kind in _RATES:
                rates = [getattr(point, kind) for point in curve]
                curves.error_rate(panel, xs, rates, system, styles[system])
            elif kind == "total":
                curves.throughput(panel, xs, curve, stage, system, styles[system])
            elif kind == "spectral_efficiency":
                curves.efficiency(panel, xs, curve, stage, system, styles[system])
            elif kind == "users":
                for user in curve[0].users:
                    own = [point.users.get(user) for point in curve]
                    curves.throughput(panel, xs, own, stage, user, users[user])
                curves.throughput(panel, xs, curve, stage, "total", users["total"])
            else:
                curves.stages(panel, xs, curve)
            if title := ": ".join(filter(None, [system if apart else None, case])):
                panel.set_title(literal(title), fontsize=10)
            if x_label == "Recording":
                panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        mixed = "Eb/N0 (dB)" if x == "ebn0" else "Swept SNR (dB)"
        axes[-1, column].set_xlabel(x_labels.pop() if len(x_labels) == 1 else mixed)
    for panel in axes[:, 0]:
        unit = "bit/s/Hz" if kind == "spectral_efficiency" else "Packets per slot"
        panel.set_ylabel(_RATES.get(kind, unit + f" ({stage})" * (kind != "stages")))
    for panel in () if kind in _RATES else axes.flat:
        panel.update_datalim([(0, 0)], updatex=False)
        panel.autoscale(axis="y")
    _legend(figure, axes, own=ax is None)
    return figure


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
    if kind in ("total", "users", "spectral_efficiency") and all(
        stage not in point.throughput for point in points
    ):
        raise InputError(f"the result has no {stage} stage; plot the stage phy")
    if x == "ebn0" and not all(point.ebn0_db for point in points):
        raise InputError("the result has no Eb/N0; plot it with x='snr'")
    return points


def _legend(figure: Figure, axes: Any, own: bool) -> None:
    entries = {
        label: handle
        for panel in axes.flat
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    if entries.pop(curves.BOUND, None):  # Last, and with an arrow that fits its line.
        arrow: dict[str, Any] = {"marker": r"$\downarrow$", "ms": 9, "mew": 0.3, "ls": "none"}
        entries[curves.BOUND] = Line2D([], [], color="0.3", label=curves.BOUND, **arrow)
    labels, handles = list(entries), list(entries.values())
    if not own:
        legend_below(axes[-1, 0], handles, handlelength=3)
        return
    inches = 0.8 + 0.075 * max(map(len, labels), default=0)
    columns = max(1, min(4, int(figure.get_figwidth() / inches)))
    figure.set_figheight(figure.get_figheight() + 0.25 * -(-len(labels) // columns))
    settings: dict[str, Any] = {"frameon": False, "fontsize": 9, "handlelength": 3.5}
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, **settings)


def _grouped(points: list[Point], key: str) -> dict[Any, list[Point]]:
    groups: dict[Any, list[Point]] = {}
    for point in points:
        groups.setdefault(getattr(point, key), []).append(point)
    return groups


def _abscissa(curve: list[Point], x: str, panel: list[Point]) -> tuple[str, list[float]]:
    levels = [level for point in curve if (level := getattr(point, f"{x}_db"))]
    if not levels:
        names = list(_grouped(panel, "recording"))
        return "Recording", [names.index(point.recording) + 1.0 for point in curve]
    if curve[0].recording:
        return "Added noise (dB below the mean user)", [level[0] for level in levels]
    varied = [i for i, each in enumerate(zip(*levels, strict=True)) if len(set(each)) > 1]
    user = varied[0] if varied else -1
    together = all(max(level) - min(level) < 1e-6 for level in levels)
    name = "each user" if together else f"user {list(curve[0].users)[user]}"
    return f"{'SNR' if x == 'snr' else 'Eb/N0'} of {name} (dB)", [level[user] for level in levels]
