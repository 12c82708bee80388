"""Where points stand along the x axis: at their levels, or over named groups or recordings."""

from __future__ import annotations

import itertools
import math
import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ncma_torch.errors import printable
from ncma_torch.experiments.figures.canvas import literal

if TYPE_CHECKING:
    from ncma_torch.experiments.counting.results import Point

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?", re.ASCII)
_LETTER = 0.075  # Inches that a letter of a tick's label takes.
_LINE = 36  # Letters in a line of such a label.


def as_numbers(names: list[str]) -> list[float] | None:
    """Their values, if each is another number: only then do groups have an order."""
    values = [float(name) for name in names if _NUMBER.fullmatch(name)]
    return values if len(set(values)) == len(names) > 1 and math.isfinite(sum(values)) else None


@dataclass(frozen=True)
class Levels:
    """A sweep of ``snr`` or ``ebn0``, or of the noise that was ``added`` to recordings."""

    x: str
    added: bool
    ordered = True
    width = 4.2
    height = 0.0

    def places(self, curve: list[Point]) -> list[float]:
        user = self._user(curve)
        return [getattr(point, f"{self.x}_db")[user] for point in curve]

    def mark(self, panel: Any, curves: list[list[Point]]) -> None:
        unit = "SNR" if self.x == "snr" else "Eb/N0"
        whose = {self._whose(curve) for curve in curves}
        mixed = "Swept SNR" if self.x == "snr" else unit
        swept = f"{unit} of {whose.pop()}" if len(whose) == 1 else mixed
        panel.set_xlabel("Added noise (dB below the mean user)" if self.added else f"{swept} (dB)")

    def _user(self, curve: list[Point]) -> int:
        levels = zip(*(getattr(point, f"{self.x}_db") for point in curve), strict=False)
        return 0 if self.added else next((i for i, v in enumerate(levels) if len(set(v)) > 1), -1)

    def _whose(self, curve: list[Point]) -> str:
        levels = (getattr(point, f"{self.x}_db") for point in curve)
        if all(max(level) - min(level) < 1e-6 for level in levels):
            return "each user"
        return f"user {list(curve[0].users)[self._user(curve)]}"


class Names:
    """Groups or recordings side by side. ``key`` is the attribute that holds a point's name."""

    def __init__(self, key: str, names: list[str], label: str, curves: int) -> None:
        numbers = as_numbers(names) if key == "group" else None
        self.key, self.label, self.ordered = key, label, numbers is not None
        self.at = dict(zip(names, numbers or map(float, range(len(names))), strict=True))
        room = min(max(0.11 * curves, 0.36), 1.0) * (not self.ordered)
        self.width = max(6.4, 1 + room * len(names))
        longest = max(len(printable(name)) for name in names)
        lines, inches = min(math.ceil(longest / _LINE), 5), _LETTER * min(longest, _LINE)
        self.slanted = not self.ordered and inches > (self.width - 1.2) / len(names) - 0.1
        self.height = 0.15 * lines
        if self.slanted:  # Names need room below, beside each other, and left of the first.
            self.width = max(self.width, 0.22 * lines * len(names) + 0.7 * inches)
            self.height += 0.7 * inches

    def places(self, curve: list[Point]) -> list[float]:
        return [self.at[getattr(point, self.key)] for point in curve]

    def mark(self, panel: Any, curves: list[list[Point]]) -> None:
        panel.set_xlabel(literal(self.label, 64))
        if self.ordered:  # The ticks are the groups' own, if they all find room.
            places = sorted(self.at.values())
            gap = min(b - a for a, b in itertools.pairwise(places)) / (places[-1] - places[0])
            if gap * (self.width - 1.5) > _LETTER * (1 + max(map(len, self.at))):
                panel.set_xticks(list(self.at.values()), list(self.at))
            return
        slant: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
        labels = [literal(name, _LINE) for name in self.at]
        panel.set_xticks(range(len(labels)), labels, fontsize=9, **(slant if self.slanted else {}))
        panel.set_xlim(-0.5, len(labels) - 0.5)
        panel.grid(False, axis="x")
        for place in range(1, len(labels), 2):
            panel.axvspan(place - 0.5, place + 0.5, color="0.95", linewidth=0, zorder=0)
