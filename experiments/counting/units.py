"""Several systems' counts for each independent unit: a slot, frame, recording or draw of noise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ncma_torch.errors import InputError
from ncma_torch.experiments.counting.records import Point
from ncma_torch.experiments.counting.slot_log import (
    BLOCKS,
    MEASURES,
    frames_of,
    measures,
    unpacked,
)

_MAC_RUN = 128  # Slots over which the MAC's progress counts as one independent measurement.
_ENOUGH = 8

Sample = dict[str | None, list[Point]]
"""The points of one system at one level, for each recording. A sweep's one point is under None."""


@dataclass(frozen=True)
class Units:
    """``counts`` out of ``totals``, both ``[units, samples]``, which hold so many ``frames``."""

    counts: np.ndarray
    totals: np.ndarray
    frames: int = 0

    def __len__(self) -> int:
        """The units of the sample that has fewest."""
        return int((self.totals > 0).sum(0).min())

    @property
    def rates(self) -> np.ndarray:
        return np.asarray(self.counts.sum(0) / np.maximum(self.totals.sum(0), 1))

    @property
    def freedom(self) -> float:
        """The degrees of freedom of a variance. Units of unequal sizes give fewer, after Kish."""
        sizes = self.totals.astype(float)
        effective = float((sizes.sum(0) ** 2 / (sizes**2).sum(0).clip(1)).min())
        return max(effective - 1, 1.0) if len(self) > 1 else 0.0

    def deviations(self) -> np.ndarray:
        """The jackknife's ``[units, samples]``, whose products sum to the rates' covariance."""
        others = np.maximum(self.totals.sum(0) - self.totals, 1)
        shift = (self.counts - self.rates * self.totals) / others
        return np.asarray(shift * np.sqrt(1 - 1 / np.maximum((self.totals > 0).sum(0), 1)))

    def unseen(self, first: int, second: int, most: float) -> float:
        """The variance that a difference would gain from one more discordant unit on each side.

        This is Bonett and Price's adjustment, where discordant is off the median difference. The
        two are as large as those that were seen, or while those are few, up to a frame that goes
        from nothing to ``most``. It fades as the discordant units become the rule.
        """
        counts, totals = self.counts[:, [first, second]], self.totals[:, [first, second]]
        counts, totals = counts[both := totals.all(1)], totals[both]
        if not len(totals):
            return float(most**2)
        gaps = np.diff(counts / totals)[:, 0]
        sizes = (gaps - np.median(gaps)) * totals.min(1) / totals.min(1).sum()
        seen = np.count_nonzero(sizes.round(15))
        usual = (sizes**2).sum() * (1 - seen / len(sizes))
        return float(2 * (usual + (most / self.frames) ** 2 / (1 + seen)) / (1 + seen))


def by_recording(samples: Sequence[Sample], measure: str) -> Units:
    def sums(points: list[Point]) -> tuple[float, float]:
        if measure == "per":
            rates = [point.per for point in points if point.per]
            return sum(rate.errors for rate in rates), sum(rate.total for rate in rates)
        packets = sum(round(point.throughput[measure] * point.slots) for point in points)
        return packets, sum(point.slots for point in points)

    table = np.array([[sums(each.get(name, [])) for each in samples] for name in _names(samples)])
    slots = min(sum(points[0].slots for points in each.values()) for each in samples)
    return Units(table[..., 0], table[..., 1], slots)


def by_frame(samples: Sequence[Sample], measure: str, blocks: bool = False) -> Units | None:
    """A unit holds all the draws of noise and choices of antennas of a frame, or of some frames.

    None if some outcomes are missing. With ``blocks`` the units are few, however long the runs.
    """
    parts, frames = [], np.zeros(len(samples), np.int64)
    for name in _names(samples):
        points = [each.get(name, []) for each in samples]
        outcomes = [point.outcomes for each in points for point in each]
        if not all(outcomes):
            return None
        lengths = [max(map(frame_count, each), default=0) for each in points]
        shortest = min(filter(None, lengths), default=1)
        run = min(_MAC_RUN, max(shortest // _ENOUGH, 1)) if measure == "mac" else 1
        if blocks or any(each and each.rest for each in outcomes):
            run = 1 << (run.bit_length() - 1)  # So that no block is in two runs.
            edges = np.unique(BLOCKS[max(lengths) > BLOCKS] // run * run)
        else:
            edges = np.arange(0, max(lengths), run)
        parts.append(_summed(points, measure, edges))
        frames += lengths
    counts, totals = np.concatenate(parts, 1)
    return Units(counts, totals, int(frames.min()))


def by_draw(samples: Sequence[Sample], measure: str) -> Units:
    """A unit holds one draw of the noise that was added to all frames of all recordings."""
    sums = []
    for sample in samples:
        draws, values = [], []
        for point in (point for points in sample.values() for point in points):
            outcomes = point.outcomes
            if not (outcomes and outcomes.frames and point.snr_db) or outcomes.rest:
                raise InputError(
                    "over='draws' needs all the outcomes of an evaluation with added noise; "
                    "evaluate with snr and repeats, or leave it out"
                )
            draws.append(np.arange(outcomes.kept) // (outcomes.frames * outcomes.packets))
            values.append(measures(unpacked(point)[0], len(point.users))[_rows(measure)])
        sums.append([np.bincount(np.concatenate(draws), row) for row in np.concatenate(values, 1)])
    counts, totals = np.transpose(sums, (1, 2, 0))
    return Units(counts, totals, sum(points[0].slots for points in samples[0].values()))


def _names(samples: Sequence[Sample]) -> list[str | None]:
    return [*dict.fromkeys(name for sample in samples for name in sample)]


def frame_count(point: Point) -> int:
    return (point.outcomes and point.outcomes.frames) or point.slots


def _rows(measure: str) -> list[int]:
    return [MEASURES.index(measure), MEASURES.index("sent" if measure == "per" else "slots")]


def _summed(samples: list[list[Point]], measure: str, edges: np.ndarray) -> np.ndarray:
    """``[2, units, samples]``, where ``edges`` are the units' first frames."""
    sums = np.zeros((2, len(edges), len(samples)))
    for column, points in enumerate(samples):
        for point in points:
            assert point.outcomes is not None
            each, rest, _ = unpacked(point)
            frames = frames_of(point.outcomes, np.arange(point.outcomes.kept))
            values = measures(each, len(point.users))
            if rest is not None:
                frames = np.concatenate([frames, BLOCKS[: rest.shape[1]]])
                values = np.concatenate([values, rest], 1)
            units = edges.searchsorted(frames, "right") - 1
            sums[..., column] += [
                np.bincount(units, row, len(edges)) for row in values[_rows(measure)]
            ]
    return sums
