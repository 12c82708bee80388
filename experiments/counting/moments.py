"""Sums over independent units, from which shares and their variances follow."""

import numpy as np

_GROUPS = 1024  # Frames beyond so many share a group, which is as independent as a frame.


class Moments:
    """For each measure, a count out of a total in each slot. Its memory does not grow with them.

    Slots are the independent units, unless they are given ``frames``: then all that come from one
    frame, as other draws of noise or choices of antennas do, make one unit.
    """

    def __init__(self, measures: int) -> None:
        self.counts, self.totals = np.zeros((2, measures), np.int64)
        self._slots = np.zeros((5, measures))
        self._groups: np.ndarray | None = None

    def add(self, counts: np.ndarray, totals: np.ndarray, frames: np.ndarray | None) -> None:
        """Both are ``[slots, measures]``."""
        # Each measure's slots lie side by side, since NumPy is slow to sum short rows.
        both = np.array([counts.T, totals.T], float)
        sums = both.sum(-1).astype(np.int64)
        self.counts += sums[0]
        self.totals += sums[1]
        if frames is None:
            self._join(_products(*both))
        elif len(frames):
            groups = np.zeros((min(frames.max() + 1, _GROUPS), 2, counts.shape[1]), np.int64)
            np.add.at(groups, frames % _GROUPS, both.transpose(2, 0, 1).astype(np.int64))
            self._join_groups(groups)

    def merge(self, other: "Moments") -> None:
        self.counts += other.counts
        self.totals += other.totals
        self._join(other._slots)
        if other._groups is not None:
            self._join_groups(other._groups)

    def spread(self, measure: int) -> tuple[int, float, float]:
        """How many units there are, the variance of a unit's share, and the largest share."""
        sums = self._slots[:, measure]
        if self._groups is not None:
            sums = _products(*self._groups[..., measure].T.astype(float))
        (units, squares, crossed, sizes, most), total = sums.tolist(), int(self.totals[measure])
        if not total:
            return 0, 0.0, 0.0
        share = int(self.counts[measure]) / total
        scatter = squares - 2 * share * crossed + share * share * sizes
        return round(units), max(scatter, 0) * units / total**2, most

    def _join(self, products: np.ndarray) -> None:
        self._slots[:4] += products[:4]
        self._slots[4] = np.maximum(self._slots[4], products[4])

    def _join_groups(self, groups: np.ndarray) -> None:
        fewer, more = sorted(
            [groups[:0] if self._groups is None else self._groups, groups], key=len
        )
        self._groups = more.copy()
        self._groups[: len(fewer)] += fewer


def _products(x: np.ndarray, n: np.ndarray) -> np.ndarray:
    """Of counts and totals, over the units in their last axis."""
    sums = [values.sum(-1) for values in (np.minimum(n, 1), x * x, x * n, n * n)]
    return np.array([*sums, (x / np.maximum(n, 1)).max(-1, initial=0)])
