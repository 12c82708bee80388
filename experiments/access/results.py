"""What ``simulate_access`` returns, and its JSON file."""

import json
from typing import TYPE_CHECKING, Any, Literal

from ncma_torch import __version__
from ncma_torch.experiments.counting.results import SUFFIXES, ErrorRate, Record, Stored
from ncma_torch.experiments.files import check_free, suffixed, write_text
from ncma_torch.experiments.settings.config import PathName

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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


class AccessResult(Stored):
    """``plans`` holds ``grouped``, ``tdma``, ``sic`` and ``mmse-sic``, if anyone was admitted."""

    format: Literal["ncma-access"] = "ncma-access"
    format_version: Literal[1] = 1
    version: str = __version__
    config: dict[str, Any]
    contention: Contention
    example: Example
    plans: dict[str, Plan]
    notes: list[str]

    def plot(self) -> "Figure":
        """The first round's correlation, and the throughput of each plan."""
        from ncma_torch.experiments.figures.access import plot_access

        return plot_access(self, [PLANS[name] for name in self.plans])

    def save(self, output: PathName, overwrite: bool = False) -> None:
        """Write ``OUTPUT.json``."""
        path = suffixed(output, *SUFFIXES)
        check_free(path, overwrite)
        write_text(path, json.dumps(self.model_dump(mode="json"), indent=1) + "\n")
