"""The figure of a cell's random access."""

from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from ncma_torch.experiments.figures.canvas import new_figure

if TYPE_CHECKING:
    from ncma_torch.experiments.access.results import AccessResult


def plot_access(result: "AccessResult", names: list[str]) -> Figure:
    """The first round's correlation, and the throughput of each plan, under these ``names``."""
    figure, axes = new_figure(1, 2)
    left, right = axes[0]
    example, spacing = result.example, result.config["spacing"]
    left.semilogy(example.correlation, linewidth=0.8)
    label = f"Threshold, false-alarm rate {result.config['false_alarm']:g}"
    left.axhline(example.threshold, color="gray", linestyle="--", label=label)
    if shared := example.rounds[0].collided:
        power = example.correlation
        lags = [max(range(s, s + spacing), key=power.__getitem__) for s in shared]
        left.plot(lags, [power[lag] for lag in lags], "v", color="C3", label="Collision")
    left.set(xlabel="Lag (samples)", ylabel="Power over noise", title="First round's correlation")
    left.set_ylim(0.1, 100 * max(*example.correlation, example.threshold))
    left.legend(loc="upper left")
    for place, plan in enumerate(result.plans.values()):
        margins = [[plan.throughput - plan.interval[0]], [plan.interval[1] - plan.throughput]]
        right.bar(place, plan.throughput, yerr=margins, color="C7" if place else "C0", capsize=3)
    right.set_xticks(range(len(names)), [name.replace(" ", "\n") for name in names])
    right.set(ylabel="BPSK packets per slot", title="Cell throughput")
    return figure
