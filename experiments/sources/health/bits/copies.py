"""An I or Q component that copies another, or is stuck. Its true values are gone."""

import numpy as np

from ncma_torch.experiments.sources.health.bits.values import WINDOW, Values
from ncma_torch.experiments.sources.health.findings import Finding

_LIVELY = 10  # Changes of value in a window. With fewer, coarse integers may agree by chance.
_WEIGHTS = np.random.default_rng(0).uniform(1, 2, WINDOW).astype(np.float32)[:, None]
_LEVELS = 7
_MOST_LOOKS = 16


class Copies:
    """Each is told once, where it first shows."""

    def __init__(self, length: int) -> None:
        self._length = length
        self._told: set[tuple[int, int]] = set()  # A rail and its original; itself if it is stuck.

    def notes(self, values: Values) -> list[Finding]:
        sparse = values.sparse
        with np.errstate(all="ignore"):
            marks = abs((sparse * _WEIGHTS).sum(1))
        changes = (sparse[:, 1:] != sparse[:, :-1]).sum(1, dtype=np.uint8)
        lively, order = changes >= _LIVELY, np.sort(marks, 0)
        if changes.all() and (order[1:] != order[:-1]).all():
            return []
        rails = np.arange(len(sparse))
        alike = (marks[:, None] == marks) & lively[:, None] & np.isfinite(marks)
        # In idle air one rail may rest on a converter's step, while the other takes a few.
        steps = np.sort(sparse, 1)
        loud = (steps[:, 1:] != steps[:, :-1]).sum(1) >= _LEVELS
        stuck = (changes == 0) & loud[rails ^ 1]
        copied = np.where(stuck, rails[:, None], -1)
        copied = np.where(alike.sum(1) > 1, alike.argmax(1), copied)
        copied[(copied == rails[:, None]) & ~stuck] = -1
        found = {}
        for rail in np.flatnonzero((copied >= 0).any(1)).tolist():
            for window in np.flatnonzero(copied[rail] >= 0)[:_MOST_LOOKS].tolist():
                pair = rail, int(copied[rail, window])
                if pair not in self._told and (index := _onset(values, *pair, window)) is not None:
                    if rail == pair[1] and not _rests(values, rail, index, self._length):
                        continue
                    self._told.add(pair)
                    found[pair] = values.sample(index)
        notes = []
        for (rail, other), sample in found.items():
            if rail == other:
                what = f"has its {'IQ'[rail % 2]} component stuck at one value"
            elif rail == other ^ 1:
                what = "has a Q component that is a copy of its I"
            elif (rail ^ 1, other ^ 1) not in found:
                what = f"has the {'IQ'[other % 2]} of antenna {other // 2} as its {'IQ'[rail % 2]}"
            elif rail % 2:
                continue
            else:
                what = f"is a copy of antenna {other // 2}"
            text = (
                f"Antenna {rail // 2} of {values.block.name} {what} from sample {sample:,}; check "
                "the radio's channel map and what wrote the file."
            )
            notes.append(Finding("copied or stuck I or Q", sample, text))
        return notes


def _rests(values: Values, rail: int, index: int, count: int) -> bool:
    """For a frame's length, so that it is no noiseless gap."""
    own = values.rails(index, index + count)[rail]
    return len(own) == count and bool((abs(own) == abs(own[0])).all())


def _onset(values: Values, rail: int, other: int, window: int) -> int | None:
    """Where it begins, if every sample of the window bears it out."""
    first, rails = values.around(window)
    middle = window * WINDOW * values.step - first
    differs = abs(rails[rail]) != abs(rails[other] if other != rail else rails[rail, middle])
    if differs[middle : middle + (WINDOW - 1) * values.step].any():
        return None
    return first + int(np.flatnonzero(np.append(True, differs[:middle]))[-1])
