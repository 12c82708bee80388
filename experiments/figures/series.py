"""Simple plots of one column against another: a training's history, and Wi-Fi frames."""

from typing import TYPE_CHECKING, Any

from matplotlib.figure import Figure

from ncma_torch.experiments.figures.canvas import legend_below, new_figure
from ncma_torch.experiments.figures.styles import system_styles

if TYPE_CHECKING:
    from pandas import DataFrame


def plot_history(table: "DataFrame", measure: str, receiver: str, ax: Any) -> Figure:
    figure, axes = new_figure(1, 1, ax)
    panel, analytic = axes[0, 0], "iterative" if "iterative" in receiver else "exact"
    for name, style in system_styles({"learned": receiver, "analytic": analytic}).items():
        panel.plot(table["step"], table[f"{name}.{measure}"], label=name, **style)
    panel.set(xlabel="Step", ylabel=f"Validation {measure}")
    legend_below(panel)
    return figure


def plot_frames(starts: list[int], values: list[float], label: str, ax: Any) -> Figure:
    figure, axes = new_figure(1, 1, ax)
    axes[0, 0].plot(starts, values, ".")
    axes[0, 0].set(xlabel="First sample of the frame", ylabel=label)
    return figure
