"""Clipping: values that stand at a converter's or an amplifier's limit.

An antenna gets a note if, in some stretch of about 2,000 samples, over 2% of its I and Q values or
of its magnitudes equal the largest one. The limit may be at any level, and is looked for before any
resampling. Nothing is repaired.
"""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np
from torch import Tensor

from ncma_torch.experiments.sources.health.findings import Finding
from ncma_torch.experiments.sources.health.view import HostSamples
from ncma_torch.experiments.sources.health.watch import Block, Check, Phy

_CLIPPED = 0.02  # The share of values at the limit, from which it is worth a note.
_LOOK = 1 << 11  # Samples over which that share is taken.
_WINDOWS, _RUNS, _RUN = 64, 8, 8  # The sparse look: windows, runs in each, samples in a run.
_NEAR = 0.998  # Of the greatest square: what counts as standing at it.
_PIECE = 1 << 20


class Clipping(Check):
    """Each window has its own limit, so a click or a louder stretch elsewhere hides nothing."""

    def __init__(self, phy: Phy) -> None:
        super().__init__(phy)
        self._name = ""
        self._seen: dict[int, tuple[int, float]] = {}  # By antenna: the first sample, the share.

    def add(self, block: Block) -> tuple[()]:
        if not block.starts or len(self._seen) == block.signal.channels:
            return ()
        self._name = block.name
        for samples, host, low in _as_recorded(block):
            for antenna, window in _suspects(host, samples.shape[1]):
                if antenna not in self._seen and (found := _clipped(samples[antenna], window)):
                    place, share = found
                    place = block.signal.source(block.low + place) if low is None else low + place
                    self._seen[antenna] = place, share
        return ()

    def end(self) -> Iterator[Finding]:
        if self._seen:
            places, shares = zip(*self._seen.values(), strict=True)
            yield Finding(
                "clipping",
                min(places),
                f"{self._name} shows clipping on antenna "
                f"{', '.join(map(str, sorted(self._seen)))} from sample {min(places):,}: "
                f"{max(shares):.0%} of the values are at the limit. Lower the receiver's gain.",
            )


def _as_recorded(block: Block) -> Iterator[tuple[Tensor, HostSamples, int | None]]:
    """The block. Resampling or a shift blurs the limit: then pieces of the file, with starts."""
    signal, tuned = block.signal, block.signal.at(block.done - 1)
    if tuned.ratio == 1 and not tuned.centre:
        yield block.samples, block.host, None
        return
    plain, stop = replace(tuned, ratio=Fraction(1), centre=0.0, lags=()), signal.source(block.done)
    for low in range(signal.source(block.first), stop, _PIECE):
        piece = plain.read(low, min(_PIECE, max(stop - low, _LOOK)))
        yield piece, HostSamples([piece]), low


def _squares(samples: np.ndarray) -> np.ndarray:
    """``[3, ...]``: of I, of Q and of the magnitude."""
    out = np.empty((3, *samples.shape), np.float32)
    with np.errstate(all="ignore"):
        np.square(samples.real, out=out[0])
        np.square(samples.imag, out=out[1])
        np.add(out[0], out[1], out=out[2])
    return out


def _suspects(samples: HostSamples, count: int) -> Iterator[tuple[int, slice]]:
    """For each antenna, the window in which most of a few values tie for the greatest."""
    windows = min(max(count // _LOOK, 1), _WINDOWS)
    hop = count // (windows * _RUNS)
    if hop < _RUN:
        return
    runs = samples.runs(hop * np.arange(windows * _RUNS), _RUN)
    squares = _squares(runs).reshape(3, len(runs), windows, -1)
    tops = squares.max(-1, keepdims=True)
    ties = (squares > _NEAR * tops).sum(-1)
    # Idle air has few converter steps, and many ties: the loud windows come first.
    scores = (ties * np.where(ties > 2, tops[..., 0], 0)).max(0)
    for antenna in np.flatnonzero(scores.any(-1)).tolist():
        first = int(scores[antenna].argmax()) * _RUNS * hop
        yield antenna, slice(first, first + _RUNS * hop)


def _clipped(samples: Tensor, window: slice) -> tuple[int, float] | None:
    """Where one antenna first stands at this window's limit, and the greatest share that does."""
    some = samples[window].detach().cpu().numpy()
    squares = _squares(some)
    limits = np.fmax.reduce(squares, -1, keepdims=True)
    share = _shares(squares > _NEAR * limits).max()
    # A signal of a few converter steps is often at its extremes without being clipped.
    if share <= _CLIPPED or len(np.unique([some.real, some.imag])) <= 8:
        return None
    squares = _squares(samples[: window.stop].detach().cpu().numpy())
    hits = (squares > _NEAR * limits) & (squares <= limits / _NEAR)
    first = int((_shares(hits) > _CLIPPED / 2).argmax()) * _LOOK
    # In a stretch that is not clipped, single values pass the limit by chance.
    places = first + np.flatnonzero(hits[:, first : first + _LOOK].any(0))
    dense = places[2:] - places[:-2] < 64
    return int(places[dense.argmax()]) if dense.any() else first, float(share)


def _shares(hits: np.ndarray) -> np.ndarray:
    """For each ``_LOOK`` samples: the share of rails, or else of magnitudes."""
    counts = np.add.reduceat(hits, np.arange(0, hits.shape[1], _LOOK), -1, dtype=np.int32)
    return np.maximum((counts[0] + counts[1]) / 2, counts[2]) / _LOOK
