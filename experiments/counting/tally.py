"""Counting what a receiver delivered, batch by batch."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from torch import Tensor

from ncma_torch.experiments.counting.intervals import burst_interval, mean_interval, wilson
from ncma_torch.experiments.counting.moments import Moments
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

if TYPE_CHECKING:
    from ncma_torch.experiments.sources.batch import SlotBatch

_ENOUGH_BLOCKS = 8
_ONES = np.array([byte.bit_count() for byte in range(256)], np.uint8)


class Tally:
    """Sums for one :class:`Point`. A column is a user, or at the end all users together."""

    def __init__(self, scheme: Scheme) -> None:
        self.scheme = scheme
        self.slots = self.missed_slots = self.false_slots = 0
        self.seconds = 0.0
        self.wrong: int | None = None
        owned = np.eye(len(scheme.users), dtype=np.int64)[list(scheme.owners)]
        self._columns = np.column_stack([owned, owned.sum(1)])
        columns, equations = len(scheme.users) + 1, len(scheme.equations)
        self._sums = {key: Moments(columns) for key in ("mud", "phy", "per", "ber")}
        self._sums |= {key: Moments(equations) for key in ("equations", "uncoded")}
        self._messages: np.ndarray | None = None  # Packets in whole messages, and in all.
        self._blocks = self._block_slots = 0
        self._progress, self._steps = np.zeros(columns), np.zeros(columns)

    def add(self, packets: Packets, batch: "SlotBatch") -> None:
        """Where the true payloads are known, a wrong packet counts as lost."""
        right, found, sent = packets.valid, batch.found.numpy(force=True), batch.payload
        errors, bits = np.zeros(right.shape, np.int64), 0
        if sent is not None:
            guess = packets.payload if packets.guess is None else packets.guess
            errors = _ONES[(guess ^ sent).numpy(force=True)].sum(-1, np.int64)
            right, bits = right & (packets.payload == sent).all(-1), 8 * sent.shape[-1]
            self.wrong = (self.wrong or 0) + int((packets.valid & ~right).sum())

        def spread(values: Any, missed: int = 0) -> np.ndarray:
            whole = np.full((batch.sent, values.shape[1]), missed, np.int64)
            whole[found] = values.numpy(force=True) if isinstance(values, Tensor) else values
            return whole

        self.missed_slots += batch.sent - len(found)
        frames = None if batch.frames is None else batch.frames.numpy(force=True)
        known = spread(packets.direct & right), spread(right), spread(packets.decoded)
        self._add(*known, spread(errors, bits // 2), bits, self._on_air(batch), frames)

    def add_missed(self, slots: int, bits: int, frames: np.ndarray | None = None) -> None:
        """Count slots that were sent but not found, with so many ``bits`` in a payload."""
        none = np.zeros((slots, len(self.scheme.streams)), np.int64)
        self.missed_slots += slots
        decoded = np.zeros((slots, len(self.scheme.equations)), np.int64)
        self._add(none, none, decoded, none + bits // 2, bits, none + 1, frames)

    def add_uncoded(self, wrong: Tensor, batch: "SlotBatch") -> None:
        """Count hard decisions, given bool ``[found, equations, symbols, subcarriers]``."""
        found = batch.found.numpy(force=True)
        sent = self._equations_of(self._on_air(batch))[found]
        frames = None if batch.frames is None else batch.frames.numpy(force=True)[found]
        errors = wrong.flatten(2).sum(-1).numpy(force=True)
        self._sums["uncoded"].add(errors * sent, wrong.shape[2:].numel() * sent, frames)

    def _add(
        self,
        direct: np.ndarray,
        right: np.ndarray,
        decoded: np.ndarray,
        errors: np.ndarray,
        bits: int,
        on_air: np.ndarray,
        frames: np.ndarray | None,
    ) -> None:
        self.slots += len(right)
        every, sent = np.ones_like(right), self._equations_of(on_air)
        for key, counts, totals in (
            ("mud", direct, every),
            ("phy", right, every),
            ("per", on_air * (1 - right), on_air),
            ("ber", on_air * errors, on_air * bits),
        ):
            self._sums[key].add(counts @ self._columns, totals @ self._columns, frames)
        self._sums["equations"].add(sent * (1 - decoded), sent, frames)

    def _on_air(self, batch: "SlotBatch") -> np.ndarray:
        if batch.active is None:
            return np.ones((batch.sent, len(self.scheme.streams)), np.int64)
        return batch.active.numpy(force=True)[:, self.scheme.owners].astype(np.int64)

    def _equations_of(self, on_air: np.ndarray) -> np.ndarray:
        silent = (1 - on_air) @ self.scheme.natives
        return (silent[:, None] & self.scheme.equations == 0).astype(np.int64)

    def set_messages(
        self, slots: int, delivered: Sequence[int], held: Sequence[int], block: bool = False
    ) -> None:
        """Note each user's packets in recovered messages, and in unfinished ones, after ``slots``.

        The MAC ties slots together, so its variance is taken between equal blocks of slots.
        ``block`` says that one ends here.
        """
        self._messages = np.cumsum([[*delivered, sum(delivered)], [*held, sum(held)]], 0)
        if block:
            progress = self._messages[1]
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
        if other._messages is not None:
            self._messages = other._messages + (0 if self._messages is None else self._messages)
        for key, sums in self._sums.items():
            sums.merge(other._sums[key])

    def lost(self) -> int:
        """Packets that were sent, and are unknown after PHY bridging."""
        return int(self._sums["per"].counts[-1])

    def total(self) -> Throughput:
        return self._throughput(-1)

    def point(self, xors: bool = True, report: SignalReport | None = None, **labels: Any) -> Point:
        """Leave ``xors`` out where they were decoded only if they could help."""
        return Point(
            **self._column(-1),
            **labels,
            scheme=self.scheme.name,
            code=code_name(self.scheme.code),
            slots=self.slots,
            missed_slots=self.missed_slots,
            false_slots=self.false_slots,
            users={
                user: UserResult(**self._column(i), signal=report.signal(i) if report else None)
                for i, user in enumerate(self.scheme.users)
            },
            antenna_snr_db=report.antenna_snr_db() if report else None,
            equations={
                name: EquationResult(
                    **dict(self._packet_rate("equations", i)), uncoded=self._bit_rate("uncoded", i)
                )
                for i, name in enumerate(self.scheme.equation_names)
                if xors or name in self.scheme.streams
            },
            wrong_packets=self.wrong,
            seconds=round(self.seconds, 6),
        )

    def _column(self, column: int) -> dict[str, Any]:
        rates = {"per": self._packet_rate("per", column), "ber": self._bit_rate("ber", column)}
        return dict(self._throughput(column)) | rates

    def _packet_rate(self, key: str, measure: int) -> ErrorRate:
        sums = self._sums[key]
        rate = error_rate(int(sums.counts[measure]), int(sums.totals[measure]))
        units, variance, _ = sums.spread(measure)
        return rate.model_copy(update={"interval": mean_interval(rate.rate, variance, units, 1)})

    def _bit_rate(self, key: str, measure: int) -> ErrorRate | None:
        sums = self._sums[key]
        if not (total := int(sums.totals[measure])):
            return None
        errors, (units, variance, most) = int(sums.counts[measure]), sums.spread(measure)
        interval = burst_interval(errors / total, variance, units, most)
        return ErrorRate(errors=errors, total=total, rate=errors / total, interval=interval)

    def _throughput(self, column: int) -> Throughput:
        slots, most = max(self.slots, 1), int(self._columns[:, column].sum())
        packets, means, intervals = {}, {}, {}
        for stage in "mud", "phy":
            packets[stage] = int(self._sums[stage].counts[column])
            means[stage], (units, variance, _) = (
                packets[stage] / slots,
                self._sums[stage].spread(column),
            )
            variance *= most * most
            intervals[stage] = mean_interval(means[stage], variance, units, most)
        if self._messages is not None:
            # Without the unfinished messages, a short run would fall short of the long-run rate.
            packets["mac"], progress = self._messages[:, column].tolist()
            if self._blocks >= _ENOUGH_BLOCKS and units == self.slots:
                spread = self._steps[column] - self._progress[column] ** 2 / self._blocks
                # Two degrees of freedom fewer widen the interval about as Student's t would.
                variance = max(spread, 0) / (self._blocks - 3) * self._blocks / self._block_slots
            means["mac"] = progress / slots
            intervals["mac"] = mean_interval(means["mac"], variance, units, most)
        return Throughput(throughput=means, packets=packets, interval=intervals)


def error_rate(errors: int, total: int) -> ErrorRate:
    """Of tries that are independent."""
    rate = errors / total if total else 0.0
    return ErrorRate(errors=errors, total=total, rate=rate, interval=wilson(rate, total))
