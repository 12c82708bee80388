"""Counting what a receiver delivered, batch by batch."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ncma_torch.experiments.counting.intervals import basis, burst_interval, mean_interval, wilson
from ncma_torch.experiments.counting.moments import Moments
from ncma_torch.experiments.counting.records import (
    EquationResult,
    ErrorRate,
    Point,
    Throughput,
    UserResult,
)
from ncma_torch.experiments.counting.signal_report import SignalReport
from ncma_torch.experiments.counting.spreads import spread_fields
from ncma_torch.experiments.counting.verdicts import Verdicts
from ncma_torch.experiments.settings.codes import code_name
from ncma_torch.modulation.scheme import Scheme

_ENOUGH_BLOCKS = 8


class Tally:
    """Sums for one :class:`Point`. A column is a user, or at the end all users together."""

    def __init__(self, scheme: Scheme) -> None:
        self.scheme = scheme
        self.slots = self.missed_slots = self.false_slots = self.unfollowed_slots = 0
        self.seconds = 0.0
        self.wrong: int | None = None
        owned = np.eye(len(scheme.users))[list(scheme.owners)]
        self._columns = np.column_stack([owned, owned.sum(1)])
        columns, equations = len(scheme.users) + 1, len(scheme.equations)
        self._sums = {key: Moments(columns) for key in ("mud", "phy", "per", "ber")}
        self._sums |= {key: Moments(equations) for key in ("equations", "uncoded")}
        self._messages: np.ndarray | None = None  # Packets in whole messages, and in all.
        self._spreads = np.zeros((4, len(scheme.users)))
        self._blocks = self._block_slots = self._frames = 0
        self._progress, self._steps = np.zeros(columns), np.zeros(columns)

    def add(self, verdicts: Verdicts) -> np.ndarray:
        """Count those of a batch, on the CPU. A packet that is known to be wrong counts as lost.

        Returns:
            ``[slots, 3, users]``: the packets decoded directly, known after bridging, and sent.
        """
        v, found = verdicts, verdicts.found.numpy()
        right, errors = v.valid.numpy(), np.zeros(v.valid.shape, np.int64)
        if v.same is not None and v.errors is not None:
            self.wrong = (self.wrong or 0) + int((right & ~v.same.numpy()).sum())
            right, errors = right & v.same.numpy(), v.errors.numpy()
        self.missed_slots += v.sent - len(found)
        self._spreads += 0 if v.spreads is None else v.spreads.numpy()
        self.unfollowed_slots += 0 if v.unfollowed is None else int(v.unfollowed)
        on_air = np.ones((v.sent, len(self.scheme.streams)), np.int64)
        if v.active is not None:
            on_air = v.active.numpy()[:, self.scheme.owners].astype(np.int64)
        frames = None if v.frames is None else v.frames.numpy()
        known = v.of_all(v.direct.numpy() & right), v.of_all(right), v.of_all(v.decoded.numpy())
        packets = self._add(*known, v.of_all(errors, v.bits // 2), v.bits, on_air, frames)
        if v.uncoded is not None:
            sent, frames = (
                self._equations_of(on_air)[found],
                None if frames is None else frames[found],
            )
            self._sums["uncoded"].add(v.uncoded.numpy() * sent, v.cells * sent, frames)
        return packets

    def add_missed(self, slots: int, bits: int, frames: np.ndarray | None = None) -> np.ndarray:
        """Count slots that were sent but not found, with so many ``bits`` in a payload."""
        none = np.zeros((slots, len(self.scheme.streams)), np.int64)
        self.missed_slots += slots
        decoded = np.zeros((slots, len(self.scheme.equations)), np.int64)
        return self._add(none, none, decoded, none + bits // 2, bits, none + 1, frames)

    def _add(
        self,
        direct: np.ndarray,
        right: np.ndarray,
        decoded: np.ndarray,
        errors: np.ndarray,
        bits: int,
        on_air: np.ndarray,
        frames: np.ndarray | None,
    ) -> np.ndarray:
        self.slots += len(right)
        self._frames = max(self._frames, 0 if frames is None else int(frames.max(initial=-1)) + 1)
        streams = np.array([direct, right, on_air, on_air * (1 - right), on_air * errors], float)
        mud, phy, offered, lost, wrong = columns = streams @ self._columns
        every, sent = np.broadcast_to(self._columns.sum(0), mud.shape), self._equations_of(on_air)
        for key, counts, totals in (
            ("mud", mud, every),
            ("phy", phy, every),
            ("per", lost, offered),
            ("ber", wrong, offered * bits),
            ("equations", sent > decoded, sent),
        ):
            self._sums[key].add(counts, totals, frames)
        return columns[:3, :, :-1].transpose(1, 0, 2).astype(np.int16)

    def _equations_of(self, on_air: np.ndarray) -> np.ndarray:
        if on_air.all():
            return np.ones((len(on_air), len(self.scheme.equations)), bool)
        silent = (1 - on_air) @ self.scheme.natives
        return np.asarray(silent[:, None] & self.scheme.equations == 0)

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
        self._frames = max(self._frames, other._frames)
        self.missed_slots += other.missed_slots
        self.false_slots += other.false_slots
        self.unfollowed_slots += other.unfollowed_slots
        self.seconds += other.seconds
        self._spreads += other._spreads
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

    def point(
        self,
        xors: bool = True,
        report: SignalReport | None = None,
        sample_rate: float | None = None,
        **labels: Any,
    ) -> Point:
        """Leave ``xors`` out where they were decoded only if they could help."""
        rate = report.sample_rate if report else sample_rate
        return Point(
            **self._column(-1),
            **labels,
            **basis(self._frames, "frame")
            if 0 < self._frames < self.slots
            else basis(self.slots, "slot"),
            scheme=self.scheme.name,
            code=code_name(self.scheme.code),
            slots=self.slots,
            missed_slots=self.missed_slots,
            false_slots=self.false_slots,
            unfollowed_slots=self.unfollowed_slots,
            users={
                user: UserResult(
                    **self._column(i) | spread_fields(self._spreads[:, i], rate),
                    signal=report.signal(i) if report else None,
                )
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
