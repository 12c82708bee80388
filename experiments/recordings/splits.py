"""Which slots a split of a `SlotDataset` holds out.

The draws are hashes of the seed and of a slot's start or a recording's contents. So they depend
neither on names nor on order, and copies of a slot fall on the same side.
"""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from ncma_torch._constants import fixed_bytes
from ncma_torch.errors import InputError
from ncma_torch.experiments.recordings.shelf import Places

_EXPECTED = 2  # Slots on a side, from which an empty one is not put down to chance.


def held_slots(
    places: Places, share: float, seed: int, used: int, families: Callable[[], Sequence[str]]
) -> Tensor:
    """``used`` counts the splits with this seed that led here: their draws are spent."""
    starts, found = places.start.tolist(), places.row >= 0
    if not used:
        held = _draws([f"{seed} {start}" for start in starts]) < share
        # Short recordings whose slots start alike share a few draws, which may all fall one way.
        lopsided = len(held[found].unique()) == 1 and len(set(starts)) < len(starts)
        if not lopsided or min(share, 1 - share) * int(found.sum()) < _EXPECTED:
            return held
    names, pairs = families(), zip(starts, places.recording.tolist(), strict=True)
    return _draws([f"{seed} {start} {used} {names[number]}" for start, number in pairs]) < share


def held_recordings(
    places: Places, share: float, seed: int, used: int, families: Sequence[str]
) -> Tensor:
    """The nearest whole number of families, but at least one on each side."""
    names = sorted({families[number] for number in places.recording[places.row >= 0].tolist()})
    count = round(share * len(names))
    if 0 < share < 1:
        if len(names) < 2:
            raise InputError(
                "a split by recording needs two that are neither copies of each other nor "
                "simulated from one seed; add a recording, or split by slot"
            )
        count = min(max(count, 1), len(names) - 1)
    order = _draws([f"{seed} {used} {name}" for name in names]).argsort()
    held = {names[place] for place in order[:count].tolist()}
    return torch.tensor([name in held for name in families])[places.recording]


def _draws(texts: Sequence[str]) -> Tensor:
    draws = [int.from_bytes(fixed_bytes(text, 4)) for text in texts]
    return torch.tensor(draws, dtype=torch.float32) / (1 << 32)
