"""The figure of a cell's random access."""

from typing import TYPE_CHECKING, Any

from matplotlib.figure import Figure

from ncma_torch.errors import unknown_choice
from ncma_torch.experiments.figures.canvas import legend_below, new_figure
from ncma_torch.experiments.figures.styles import system_styles

if TYPE_CHECKING:
    from ncma_torch.experiments.access.results import AccessResult

_KINDS = ("correlation", "throughput")


def plot_access(result: "AccessResult", names: list[str], kind: str | None, ax: Any) -> Figure:
    """The first round's correlation, and the throughput of each plan, under these ``names``."""
    if kind is not None and kind not in _KINDS:
        raise unknown_choice("plot", kind, _KINDS)
    figure, axes = new_figure(1, 1 if kind else 2, ax)
    if kind != "throughput":
        _correlation(axes[0, 0], result)
    if kind != "correlation":
        _plans(axes[0, -1], result, names)
    return figure


def _correlation(panel: Any, result: "AccessResult") -> None:
    example, spacing = result.example, result.config["spacing"]
    panel.semilogy(example.correlation, linewidth=0.8)
    label = f"Threshold, false-alarm rate {result.config['false_alarm']:g}"
    panel.axhline(example.threshold, color="gray", linestyle="--", label=label)
    if shared := example.rounds[0].collided:
        power = example.correlation
        lags = [max(range(s, s + spacing), key=power.__getitem__) for s in shared]
        panel.plot(lags, [power[lag] for lag in lags], "v", color="C3", label="Collision")
    panel.set(xlabel="Lag (samples)", ylabel="Power over noise", title="First round's correlation")
    panel.set_ylim(0.1, 3 * max(*example.correlation, example.threshold))
    legend_below(panel)


def _plans(panel: Any, result: "AccessResult", names: list[str]) -> None:
    styles = system_styles({key: "ncma" if key == "grouped" else key for key in result.plans})
    for place, (key, plan) in enumerate(result.plans.items()):
        panel.bar(place, plan.throughput, color=styles[key]["color"])
        panel.vlines(place, *plan.interval, color="black")
    panel.set_xticks(range(len(names)), [name.replace(" ", "\n") for name in names])
    panel.set(ylabel="BPSK packets per slot", title="Cell throughput")
