"""A stretch of slots that lost most of their packets, in a recording that is otherwise good.

Under 30% of its packets must pass, and over 60% of the others. It must also be too long to be a run
of bad luck.
"""

import math

import numpy as np

from ncma_torch.experiments.counting.results import Point
from ncma_torch.experiments.counting.slot_log import MEASURES, measures, unpacked

FEW = 0.3  # The share of packets below which a cause is looked for.
_GOOD = 0.6  # The share that the other slots must deliver.
_ODDS = 10.0  # The logarithm of the odds against a run of bad luck.


def worst_stretch(point: Point) -> tuple[int, int, int] | None:
    """The starts in the file of its first and last slot, and how many slots it has."""
    if point.outcomes is None or point.outcomes.packets > 1:
        return None
    each, _, starts = unpacked(point)
    if starts is None or not len(starts):
        return None
    rows = measures(each[:, : len(starts)], len(point.users))
    passed, sent = (rows[MEASURES.index(name)] for name in ("phy", "sent"))
    shortfall = np.concatenate([[0], np.cumsum(sent / 2 - passed)])
    stop = int((shortfall - np.minimum.accumulate(shortfall)).argmax())
    first = stop - int(shortfall[stop::-1].argmin())
    got, due = passed[first:stop].sum(), sent[first:stop].sum()
    other_got, other_due = passed.sum() - got, sent.sum() - due
    if got >= FEW * due or other_got <= _GOOD * other_due:
        return None
    # A fade takes all packets of a slot at once, so slots are what is independent.
    here, usual = max(got / due, 1e-9), (other_got + 4) / (other_due + 8)
    surprise = here * math.log(here / usual) + (1 - here) * math.log((1 - here) / (1 - usual))
    if (stop - first) * surprise < math.log(len(sent)) + _ODDS:
        return None
    return int(starts[first]), int(starts[stop - 1]), stop - first
