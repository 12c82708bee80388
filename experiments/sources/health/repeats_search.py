"""Stretches of a file that equal earlier ones on every antenna, bit for bit."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ncma_torch.hw import Recording

WIDTH = 8  # Samples in a key. One sample of few-step integer noise would match by chance.
_STEP, _PERIOD = 16, 176
_LEAST = 128  # Samples in a repeat, and between its copies. Training has shorter periods.
_PLACE_BITS = 24
_MIXERS = np.random.default_rng(0).integers(1 << 62, size=WIDTH, dtype=np.int64) | 1


@dataclass(frozen=True, order=True)
class Repeat:
    """The file's samples from ``begin`` to ``end`` came ``lag`` samples earlier too."""

    begin: int
    end: int
    lag: int


def outer(channels: int) -> slice:
    """The antennas that keys are made of: the first and the last, since one may be dead."""
    return slice(None, None, max(channels - 1, 1))


def keys_of(pieces: np.ndarray, places: np.ndarray) -> np.ndarray:
    """A hash of each ``[antennas, places, WIDTH]``, above the low bits of its place."""
    bits = pieces.view(np.int64)
    keys = np.einsum("apw,w->p", bits ^ (bits >> 29), _MIXERS)
    return (keys >> _PLACE_BITS << _PLACE_BITS) | (places & (1 << _PLACE_BITS) - 1)


def lags_between(keys: np.ndarray, earlier: np.ndarray | np.int64) -> np.ndarray:
    """How far apart two keys lie, or 0 if their samples differ."""
    return np.where((keys ^ earlier) >> _PLACE_BITS == 0, keys - earlier, 0)


def is_noiseless(samples: np.ndarray, fft_size: int, integers: bool) -> bool:
    """Whether cyclic prefixes are exact, or idle samples zero. Equal frames then prove nothing."""
    samples = np.nan_to_num(samples.astype(np.complex128), posinf=0, neginf=0)
    level = (abs(samples) ** 2).sum(0)
    idle = (level[: len(level) // 8 * 8] <= 1e-10 * level.mean()).reshape(-1, 8).all(1)
    if not integers and (idle[1:] != idle[:-1]).sum() > 2:  # One run of zeros may be padding.
        return True
    strong = level[fft_size:] > level.mean() / 16
    change = (abs(samples[:, fft_size:] - samples[:, :-fft_size]) ** 2).sum(0)
    same = strong & (change <= 1e-7 * level.mean())
    return bool((same[3:] & same[2:-1] & same[1:-2] & same[:-3]).sum() > 0.02 * strong.sum())


class Search:
    """For copies within ``first`` to ``stop`` of samples that lie up to ``reach`` before that."""

    def __init__(self, recording: Recording, first: int, stop: int, reach: int) -> None:
        self._recording, self._first, self._low = recording, first, max(first - reach, 0)
        self._samples = recording.read(self._low, max(stop + 2 * _PERIOD - self._low, 0)).numpy()

    def repeats(self, meant: Callable[[int, int], bool]) -> Iterator[Repeat]:
        """In order and apart, but for those that are ``meant``, by their place and lag."""
        floor = tried = self._first
        for place, lag in self._matches():
            if place < tried or meant(place, lag):
                continue
            begin = place - self._equal(place, lag, -1, place - max(floor, lag))
            tried = end = place + self._equal(place, lag, 1, self._recording.samples - place)
            if lag <= end - begin and end < self._recording.samples:
                tried = end = end - (end - begin) % lag  # Integers go on alike by chance.
            start = self._read(begin, min(end, begin + (1 << 16)))
            if end - begin >= _LEAST and np.unique(start[:, :: 1 + start.size // 4096]).size > 24:
                floor = end
                yield Repeat(begin, end, lag)

    def _matches(self) -> Iterator[tuple[int, int]]:
        """Places and their least lags, by baby steps and giant steps.

        Each copy holds a run of `_STEP` keys, and one of those came from a multiple of `_STEP`.
        """
        count, own = self._samples.shape[1], self._first - self._low
        runs = np.arange(own, count - _STEP - WIDTH, _PERIOD)
        if not len(runs):
            return
        pieces = sliding_window_view(self._samples[outer(len(self._samples))], WIDTH, 1)
        known = np.sort(keys_of(pieces[:, ::_STEP], np.arange(0, pieces.shape[1], _STEP)))
        places = (runs[:, None] + np.arange(_STEP)).ravel()
        keys = np.sort(keys_of(pieces[:, places], places))
        lags = lags_between(keys, known[np.searchsorted(known, keys) - 1])
        places, lags = keys[lags > 0] & (1 << _PLACE_BITS) - 1, lags[lags > 0]
        run, along = np.divmod(places - own, _PERIOD)
        # Drop chance matches at once: few-step noise has too many for the loop above.
        near = (places - along)[:, None] + np.arange(0, _STEP + WIDTH, 2)
        bits = self._samples.view(np.int64)
        copy = bits[:, near]
        alike = (copy == bits[:, np.maximum(near - lags[:, None], 0)]).all((0, 2))
        alike &= (copy[..., 1:] != copy[..., :-1]).any(0).sum(-1) > 8
        least = np.full(len(runs), count)
        np.minimum.at(least, run[alike], lags[alike])
        found = (least >= _LEAST) & (least < count)
        yield from zip((runs[found] + self._low).tolist(), least[found].tolist(), strict=True)

    def _equal(self, place: int, lag: int, way: int, most: int) -> int:
        """How many samples from ``place`` on, or before it, equal those ``lag`` earlier."""
        done, size = 0, 512
        while done < most:
            size = min(2 * size, 1 << 18, most - done)
            low = place + done if way > 0 else place - done - size
            differ = (self._read(low, low + size) != self._read(low - lag, low - lag + size)).any(0)
            if differ.any():
                return done + int(differ[::way].argmax())
            done += size
        return done

    def _read(self, low: int, high: int) -> np.ndarray:
        if self._low <= low and high <= self._low + self._samples.shape[1]:
            return self._samples[:, low - self._low : high - self._low].view(np.int64)
        return self._recording.read(low, high - low).numpy().view(np.int64)
