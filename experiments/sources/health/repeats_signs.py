"""Cheap signs of a repeat, from a few samples of a block and from its frames."""

import numpy as np
import torch

from ncma_torch.experiments.sources.health.repeats_search import (
    WIDTH,
    keys_of,
    lags_between,
    outer,
)
from ncma_torch.experiments.sources.health.slot_phy import steadiness
from ncma_torch.experiments.sources.health.watch import Block

REACH = 9 << 16  # How far back the first copy is looked for.
_GRID = 384
_MARKS = np.arange(200, 203)  # Of a frame. Its copy may be placed a sample or two apart.
_JITTER, _SUSPECTS = 24, 3


class Signs:
    """Equal keys show a repeat that holds a frame's start, or reaches the end of the block.

    Any other that hurts is shorter than a frame. It delays the next frame and breaks the pilots.
    """

    def __init__(self) -> None:
        self._keys = self._places = np.empty(0, np.int64)
        self._pending = self._keys, self._places
        self._starts = np.empty(0, np.int64)
        self._opening: tuple[np.int64, int] | None = None  # The first frame's key, and its place.

    def twin(self, block: Block) -> int | None:
        """A place at which the signal's samples are as at another."""
        high = block.low + block.samples.shape[1] - WIDTH
        frames = (np.array(block.starts, np.int64)[:, None] + _MARKS).ravel()
        grid = np.arange(-(-max(block.first, high - REACH) // _GRID) * _GRID, high, _GRID)
        places = np.concatenate([frames, grid, np.arange(high - _GRID, high)])
        places = places[(places >= block.low) & (places < high)]
        if not len(places):
            return None
        pieces = block.samples[outer(len(block.samples))].unfold(1, WIDTH, 1)
        if pieces.is_cpu:
            some = pieces.numpy()[:, places - block.low]
        else:
            at = torch.from_numpy(places - block.low).to(pieces.device, non_blocking=True)
            some = pieces[:, at].numpy(force=True)
        bits = some.view(np.int64)
        varied = ((bits[..., 0] != bits[..., 1]) & (bits[..., 2] != bits[..., 3])).any(0)
        keys, places = keys_of(some, places)[varied], places[varied]
        self._pending = keys, places
        every = np.sort(np.concatenate([self._keys, keys]))
        twins = lags_between(every[1:], every[:-1]) > 0
        if not twins.any():
            return None
        return int(places[np.isin(keys, [every[1:][twins], every[:-1][twins]])].max(initial=-1))

    def suspects(self, block: Block, length: int) -> list[tuple[int, int]]:
        """A few stretches of the signal that may hold a short repeat."""
        starts = np.concatenate([self._starts[-4:], np.array(block.starts, np.int64)])
        if len(starts) < 2 or block.slots is None:
            return []
        steps = np.diff(starts)
        usual = max(int(np.partition(steps, len(steps) // 3)[len(steps) // 3]), 1)
        odd = np.flatnonzero((steps + _JITTER) % usual > 2 * _JITTER)
        if len(odd) > _SUSPECTS and block.slots.start.is_cpu:
            old = len(starts) - len(block.starts)
            own = odd[odd >= old]
            worst = steadiness(block.slots[torch.from_numpy(own - old)]).argsort()[:_SUSPECTS]
            return [(start, start + 2 * length) for start in starts[own[worst.numpy()]].tolist()]
        return [(int(starts[i]), int(starts[i + 1]) + length) for i in odd[:_SUSPECTS]]

    def return_to_start(self, block: Block) -> tuple[int, int] | None:
        """Where the first frame lies, and where this block has it again, beyond `REACH`."""
        keys, places = self._pending
        if (
            not self._opening
            and block.starts
            and (own := places == block.starts[0] + _MARKS[1]).any()
        ):
            self._opening = keys[own][0], int(places[own][0])
        if not self._opening:
            return None
        key, first = self._opening
        again = places[(lags_between(keys, key) != 0) & (places > first + REACH)]
        return (first, int(again.min())) if len(again) else None

    def accept(self, block: Block) -> None:
        keys, places = self._pending
        keys, places = np.append(self._keys, keys), np.append(self._places, places)
        kept = (places > block.done - REACH) & (places < block.done + _MARKS[-1] + _GRID)
        self._keys, self._places = keys[kept], places[kept]
        self._starts = np.append(self._starts, np.array(block.starts[-4:], np.int64))[-4:]
