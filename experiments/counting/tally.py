"""Counting what a receiver delivered, batch by batch."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from torch import Tensor

from ncma_torch.experiments.counting.intervals import mean_interval, wilson
from ncma_torch.experiments.counting.results import (
    EquationResult,
    ErrorRate,
    Point,
    Throughput,
    UserResult,
)
from ncma_torch.experiments.counting.signal_report import SignalReport
from ncma_torch.experiments.settings.codes import code_name
from ncma_torch.mac.phy_bridging import Packets
from ncma_torch.modulation.scheme import Scheme

_STAGES = ("mud", "phy")
_ENOUGH_BLOCKS = 8


class Tally:
    """Sums for one :class:`Point`. Its memory does not grow with the slots."""

    def __init__(self, scheme: Scheme) -> None:
        self.scheme = scheme
        self.slots = self.missed_slots = self.false_slots = 0
        self.seconds = 0.0
        self.wrong: int | None = None
        # Columns for each user, and for all together.
        owned = np.eye(len(scheme.users), dtype=np.int64)[list(scheme.owners)]
        self._columns = np.column_stack([owned, owned.sum(1)])
        columns = len(scheme.users) + 1
        self._sums = np.zeros((len(_STAGES), 2, columns), np.int64)  # Counts, and their squares.
        # For each equation: slots in which it was sent, and decoded; bits, and wrong ones.
        self._equations = np.zeros((4, len(scheme.equations)), np.int64)
        self._offered = 0
        self._delivered: np.ndarray | None = None
        self._blocks = self._block_slots = 0
        self._progress, self._steps = np.zeros(columns), np.zeros(columns)

    def add(self, packets: Packets, sent: Tensor | None, slots: int, active: Tensor | None) -> None:
        """Count so many ``slots``, of which ``packets`` holds those that were found.

        Args:
            sent: the true payloads. With them, a wrong packet counts as lost.
            active: bool ``[slots, users]``, if not all users sent in every slot.
        """
        right = packets.valid
        if sent is not None:
            right = right & (packets.payload == sent).all(-1)
            self.wrong = (self.wrong or 0) + int((packets.valid & ~right).sum())
        for sums, known in zip(self._sums, (packets.direct & right, right), strict=True):
            counts = known.numpy(force=True) @ self._columns
            sums += [counts.sum(0), (counts * counts).sum(0)]
        self._equations[1] += packets.decoded.numpy(force=True).sum(0)
        self._add_slots(len(right))
        self.add_missed(slots - len(right))
        if active is not None:
            silent = ~active.numpy(force=True)[:, self.scheme.owners]
            self._equations[0] -= (
                (silent @ self.scheme.natives)[:, None] & self.scheme.equations > 0
            ).sum(0)
            self._offered -= int(silent.sum())

    def add_missed(self, slots: int) -> None:
        """Count slots that were sent but not found."""
        self.missed_slots += slots
        self._add_slots(slots)

    def _add_slots(self, slots: int) -> None:
        self.slots += slots
        self._equations[0] += slots
        self._offered += slots * len(self.scheme.streams)

    def add_uncoded(self, wrong: Tensor) -> None:
        """Count hard decisions, given bool ``[slots, equations, symbols, subcarriers]``."""
        self._equations[2] += wrong[:, 0].numel()
        self._equations[3] += wrong.sum((0, 2, 3)).numpy(force=True)

    def set_messages(
        self, slots: int, delivered: Sequence[int], held: Sequence[int] = (), block: bool = False
    ) -> None:
        """Note each user's packets in recovered messages, and in unfinished ones, after ``slots``.

        The MAC ties slots together, so its variance is taken between equal blocks of slots.
        ``block`` says that one ends here.
        """
        self._delivered = np.array([*delivered, sum(delivered)])
        if block:
            progress = self._delivered + np.array([*held, sum(held)])
            self._steps += (progress - self._progress) ** 2
            self._progress, self._blocks, self._block_slots = progress, self._blocks + 1, slots

    def merge(self, other: "Tally") -> None:
        """Add the counts of other slots."""
        self.slots += other.slots
        self.missed_slots += other.missed_slots
        self.false_slots += other.false_slots
        self.seconds += other.seconds
        if other.wrong is not None:
            self.wrong = (self.wrong or 0) + other.wrong
        if other._delivered is not None:
            self._delivered = other._delivered + (0 if self._delivered is None else self._delivered)
        self._sums += other._sums
        self._equations += other._equations
        self._offered += other._offered

    def lost(self) -> int:
        """Packets that were sent, and are unknown after PHY bridging."""
        return self._offered - int(self._sums[1, 0, -1])

    def total(self) -> Throughput:
        return self._throughput(-1)

    def point(self, xors: bool = True, report: SignalReport | None = None, **labels: Any) -> Point:
        """Leave ``xors`` out where they were decoded only if they could help."""
        equations = {
            name: EquationResult(
                **dict(error_rate(max(sent - decoded, 0), sent)),
                uncoded=error_rate(wrong, bits) if bits else None,
            )
            for name, (sent, decoded, bits, wrong) in zip(
                self.scheme.equation_names, self._equations.T.tolist(), strict=True
            )
            if xors or name in self.scheme.streams
        }
        return Point(
            **dict(self.total()),
            **labels,
            scheme=self.scheme.name,
            code=code_name(self.scheme.code),
            slots=self.slots,
            missed_slots=self.missed_slots,
            false_slots=self.false_slots,
            users={
                user: UserResult(
                    **dict(self._throughput(i)),
                    signal=report.signal(i) if report else None,
                )
                for i, user in enumerate(self.scheme.users)
            },
            antenna_snr_db=report.antenna_snr_db() if report else None,
            equations=equations,
            wrong_packets=self.wrong,
            seconds=round(self.seconds, 6),
        )

    def _throughput(self, column: int) -> Throughput:
        slots, most = max(self.slots, 1), int(self._columns[:, column].sum())
        counts, squares = self._sums[:, :, column].T
        packets = dict(zip(_STAGES, counts.tolist(), strict=True))
        variances = dict(zip(_STAGES, squares / slots - (counts / slots) ** 2, strict=True))
        if self._delivered is not None:
            packets["mac"], variances["mac"] = int(self._delivered[column]), variances["phy"]
        if self._blocks >= _ENOUGH_BLOCKS:
            spread = self._steps[column] - self._progress[column] ** 2 / self._blocks
            # Two degrees of freedom fewer widen the interval about as Student's t would.
            variances["mac"] = spread / (self._blocks - 3) * self._blocks / self._block_slots
        means = {stage: count / slots for stage, count in packets.items()}
        intervals = {
            s: mean_interval(means[s], max(variances[s], 0), self.slots, most) for s in means
        }
        return Throughput(throughput=means, packets=packets, interval=intervals)


def error_rate(errors: int, total: int) -> ErrorRate:
    rate = errors / total if total else 0.0
    return ErrorRate(errors=errors, total=total, rate=rate, interval=wilson(rate, total))
