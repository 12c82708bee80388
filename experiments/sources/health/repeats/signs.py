"""Cheap signs of a repeat, from a few samples of a block and from its frames."""

import numpy as np

from ncma_torch.experiments.sources.health.repeats.search import (
    LEAST,
    STEP,
    WIDTH,
    keys_of,
    lags_between,
    pieces_at,
    runs_in,
)
from ncma_torch.experiments.sources.health.watch import Block

REACH = 9 << 16  # How far back the first copy is looked for.
_GRID = 512
_MARKS = np.arange(200, 203)  # Of a frame. Its copy may be placed a sample or two apart.
_JITTER, _SUSPECTS = 24, 2


class Signs:
    """Keys of each frame show a repeat that holds a frame's start.

    Any other that hurts is shorter than a frame. It delays the next frame and breaks the pilots,
    so such frames get keys all along. So does the block's end, whose next frame is still unknown.
    """

    def __init__(self) -> None:
        self._keys = self._places = self._starts = np.empty(0, np.int64)
        self._pending = self._keys, self._places
        self._opening: tuple[np.int64, int] | None = None  # The first frame's key, and its place.

    def twin(self, block: Block, length: int, loop: int, frames_only: bool) -> int | None:
        """A place whose samples are as at another, but not a whole number of ``loop`` before."""
        starts = block.start_array
        high = block.low + block.samples.shape[1] - WIDTH
        grid = np.arange(-(-max(block.first, high - REACH) // _GRID) * _GRID, high, _GRID)
        parts = [(starts[:, None] + _MARKS).ravel(), grid]
        lasting = sum(map(len, parts))
        if not frames_only:
            parts.append(np.arange(high - _GRID, high))
            for low, top in self._suspects(block, starts, length, high):
                parts += np.arange(low, top, STEP), runs_in(low, top)
        places = np.concatenate(parts[:1] if frames_only else parts)
        if high <= block.low:
            return None
        places = np.minimum(np.maximum(places, block.low), high)
        pieces = pieces_at(block.host, places - block.low)
        keys = keys_of(pieces, places)
        varied = ((pieces[..., 0] != pieces[..., 1]) & (pieces[..., 2] != pieces[..., 3])).any(0)
        self._pending = keys[:lasting][varied[:lasting]], places[:lasting][varied[:lasting]]
        every = np.sort(np.concatenate([self._keys, keys[varied]]))
        lags = lags_between(every[1:], every[:-1])
        twins = (lags >= LEAST).nonzero()[0]
        if not len(twins := twins[lags[twins] % loop >= LEAST] if loop else twins):
            return None
        own = places[np.isin(keys, [every[twins + 1], every[twins]])]
        return int(own[0]) if len(own) else None

    def _suspects(
        self, block: Block, own: np.ndarray, length: int, high: int
    ) -> list[tuple[int, int]]:
        """A few stretches of the signal that may hold a short repeat."""
        if not len(own):
            return []
        if block.slots is None:  # Wi-Fi keeps no rhythm, and its decoding dwarfs these keys.
            return [(block.low, high)]
        starts = np.concatenate([self._starts, own])
        steps, spans = starts[1:] - starts[:-1], [(int(own[-1]), int(own[-1]) + 2 * length)]
        usual = max(int(np.sort(steps)[len(steps) // 3]), 1) if len(steps) > 3 else 1 << 60
        odd = np.flatnonzero((steps + _JITTER) % usual > 2 * _JITTER)
        if len(odd) > _SUSPECTS:
            worst = own[block.measured.steadiness.argsort()[:_SUSPECTS]]
            return spans + [(start, start + 2 * length) for start in worst.tolist()]
        return spans + [(max(starts[i], block.low), starts[i + 1]) for i in odd[:_SUSPECTS]]

    def return_to_start(self, block: Block) -> tuple[int, int] | None:
        """Where the first frame lies, and where this block has it again, beyond `REACH`."""
        keys, places = self._pending
        if self._opening is None:
            if not block.starts or not (own := places == block.starts[0] + _MARKS[1]).any():
                return None
            self._opening = keys[own][0], int(places[own][0])
        key, first = self._opening
        again = places[(lags_between(keys, key) != 0) & (places > first + REACH)]
        return (first, int(again.min())) if len(again) else None

    def accept(self, block: Block) -> None:
        keys, places = self._pending
        keys, places = np.concatenate([self._keys, keys]), np.concatenate([self._places, places])
        kept = (places > block.done - REACH) & (places < block.done + _GRID)
        self._keys, self._places = keys[kept], places[kept]
        self._starts = np.array([*self._starts, *block.starts[-4:]][-4:], np.int64)
