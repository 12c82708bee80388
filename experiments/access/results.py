"""What ``simulate_access`` returns, and its JSON file."""

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

from ncma_torch import __version__
from ncma_torch.experiments.claims import BriefClaim, Claim
from ncma_torch.experiments.counting.results import ErrorRate, Record, Stored, output_paths
from ncma_torch.experiments.frames import Row, Shown, frame
from ncma_torch.experiments.settings.config import PathName

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

PLANS = {"grouped": "Grouped", "tdma": "All TDMA", "sic": "SIC only", "mmse-sic": "MMSE-SIC only"}


class Mean(Record):
    """Over ``count`` users. The 95% interval takes trials as independent, and needs two."""

    mean: float
    count: int
    interval: tuple[float, float] | None


class Contention(Record):
    """Over all trials. ``means`` are over admitted users, and absent if there were none."""

    rates: dict[str, ErrorRate]
    means: dict[str, Mean]
    polling_slots: float


class Round(Record):
    """The shift that each user sent, if any; the shifts detected and shared; who got in."""

    shifts: list[int | None]
    detected: list[int]
    collided: list[int]
    admitted: list[int]
    slots: int


class Example(Record):
    """The cell that is grouped: its rounds, estimates and first correlation."""

    rounds: list[Round]
    estimated_snr_db: list[float | None]
    correlation: list[float]
    threshold: float


class GroupResult(Record):
    """``throughput`` is in BPSK packets per slot of the group's own, after MAC bridging."""

    receiver: str
    users: list[int]
    modulations: list[str]
    share: float
    slots: int
    packets: int
    throughput: float
    interval: tuple[float, float]
    user_throughput: list[float]


class Plan(Record):
    """One way to serve the cell, in BPSK packets per slot of the whole cell."""

    groups: list[GroupResult]
    throughput: float
    interval: tuple[float, float]
    worst_user: float


class AccessResult(Shown, Stored):
    """``plans`` holds ``grouped``, ``tdma``, ``sic`` and ``mmse-sic``, if anyone was admitted."""

    format: Literal["ncma-access"] = "ncma-access"
    format_version: Literal[1] = 1
    version: str = __version__
    config: dict[str, Any]
    contention: Contention
    example: Example
    plans: dict[str, Plan]
    notes: list[str]

    def __str__(self) -> str:
        return repr(self)

    def to_frame(self) -> "DataFrame":
        """A row for each plan."""
        return frame(
            {"plan": name} | plan.model_dump() | {"groups": len(plan.groups)}
            for name, plan in self.plans.items()
        )

    def _summary(self) -> tuple[str, list[Row], Sequence[str]]:
        rows = [
            {"plan": name, "throughput": plan.throughput, "worst_user": plan.worst_user}
            for name, plan in self.plans.items()
        ]
        users = len(self.example.estimated_snr_db)
        return f"Access of {users:,} users; throughput in packets per slot", rows, self.notes

    def plot(self, kind: str | None = None, *, ax: Any = None) -> "Figure":
        """The first round's ``"correlation"``, each plan's ``"throughput"``, or by default both.

        Args:
            ax: matplotlib axes to draw on, one for each panel.
        """
        from ncma_torch.experiments.figures.access import plot_access

        return plot_access(self, [PLANS[name] for name in self.plans], kind, ax)

    def save(self, output: PathName, overwrite: bool = False) -> None:
        """Write ``OUTPUT.json``."""
        with BriefClaim(output_paths(output)[:1], overwrite) as claim:
            self._write(output, claim)

    def _write(self, output: PathName, claim: Claim) -> None:
        text = json.dumps(self.model_dump(mode="json"), indent=1)
        claim.write(output_paths(output)[0], text + "\n")
