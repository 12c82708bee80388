"""Drawing a comparison with a baseline: the zero line, and gains as arrows and as text."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ncma_torch.experiments.figures.canvas import literal
from ncma_torch.experiments.figures.styles import Style

if TYPE_CHECKING:
    from ncma_torch.experiments.counting.results import Gain


def zero_line(panel: Any, baseline: str | None) -> None:
    label = f"no difference from {literal(baseline, 56)}"
    panel.axhline(0, color="0.2", linewidth=0.9, zorder=1.5, label=label)


def arrows(panel: Any, gains: Sequence[Gain], measure: str, styles: dict[str, Style]) -> None:
    """From where the baseline reaches the target to where each system does, the longest behind."""
    own = [gain for gain in gains if gain.measure == measure]
    if own:
        panel.axhline(own[0].at, color="0.4", linewidth=0.8, linestyle=":", zorder=1.5)
    for gain in sorted(own, key=lambda gain: -abs(gain.gain_db or 0)):
        if gain.gain_db:
            tip, tail = ((level, gain.at) for level in gain.levels_db)
            look = {"arrowstyle": "-|>", "color": styles[gain.system]["color"], "linewidth": 1.3}
            panel.annotate("", tip, tail, arrowprops=look | {"shrinkA": 0, "shrinkB": 0})


def in_words(gains: Sequence[Gain]) -> list[str]:
    """Lines to stand above a panel, where they cover no data."""
    lines = []
    for baseline, measure, at in dict.fromkeys((g.baseline, g.measure, g.at) for g in gains):
        target = f"a PER of {at:g}" if measure == "per" else f"{at:g} packets per slot ({measure})"
        lines += literal(f"Gain over {baseline} at {target}", 52).split("\n")
        for gain in (gain for gain in gains if gain.measure == measure):
            low, high = (
                sign + "∞" if end is None else f"{end:+z.2f}"
                for sign, end in zip("-+", gain.interval, strict=True)
            )
            found = gain.gain_db is not None
            value = f"{gain.gain_db:+z.2f} dB [{low}, {high}]" if found else "not in this sweep"
            lines += f"{literal(gain.system, 24)}: {value}".split("\n")
    return lines
