"""Stretches of a file that equal earlier ones on every antenna, bit for bit."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ncma_torch.experiments.sources.health.view import HostSamples
from ncma_torch.hw import Recording

WIDTH = 8  # Samples in a key. One sample of few-step integer noise would match by chance.
STEP, _PERIOD = 16, 176
LEAST = 128  # Samples in a repeat, and between its copies. Training has shorter periods.
_PLACE_BITS = 24
_MIXERS = np.random.default_rng(0).integers(1 << 62, size=WIDTH, dtype=np.int64) | 1


@dataclass(frozen=True, order=True)
class Repeat:
    """The file's samples from ``begin`` to ``end`` came ``lag`` samples earlier too."""

    begin: int
    end: int
    lag: int


def runs_in(low: int, high: int) -> np.ndarray:
    """Places in runs of `STEP`, so close together that each repeat holds a whole run."""
    return (np.arange(low, high - STEP, _PERIOD)[:, None] + np.arange(STEP)).ravel()


def pieces_at(samples: HostSamples, places: np.ndarray) -> np.ndarray:
    """The bits ``[antennas, places, WIDTH]`` of the first and last antenna: one may be dead."""
    return samples.runs(places, WIDTH, outer=True).view(np.int64)


def keys_of(pieces: np.ndarray, places: np.ndarray) -> np.ndarray:
    """A hash of each, above the low bits of its place."""
    keys = np.einsum("apw,w->p", pieces ^ (pieces >> 29), _MIXERS)
    return (keys >> _PLACE_BITS << _PLACE_BITS) | (places & (1 << _PLACE_BITS) - 1)


def lags_between(keys: np.ndarray, earlier: np.ndarray | np.int64) -> np.ndarray:
    """How far apart two keys lie, or 0 if their samples differ."""
    return np.asarray((keys - earlier) * ((keys ^ earlier) >> _PLACE_BITS == 0))


def is_noiseless(samples: np.ndarray, fft_size: int, integers: bool) -> bool:
    """Whether cyclic prefixes are exact, or idle samples zero. Equal frames then prove nothing."""
    samples = np.nan_to_num(samples.astype(np.complex128), posinf=0, neginf=0)
    level = (abs(samples) ** 2).sum(0)
    idle = (level[: len(level) // 8 * 8] <= 1e-10 * level.mean()).reshape(-1, 8).all(1)
    if not integers and (idle[1:] != idle[:-1]).sum() > 2:  # One run of zeros may be padding.
        return True
    strong = level[fft_size:] > level.mean() / 16
    change = (abs(samples[:, fft_size:] - samples[:, :-fft_size]) ** 2).sum(0)
    same = np.convolve(change <= 1e-7 * level.mean(), np.ones(10), "same") == 10
    return bool((same & strong).sum() > 0.03 * strong.sum())


class Search:
    """For copies within ``first`` to ``stop`` of samples that lie up to ``reach`` before that."""

    def __init__(self, recording: Recording, first: int, stop: int, reach: int) -> None:
        self._recording, self._first, self._low = recording, first, max(first - reach, 0)
        read = recording.read(self._low, max(stop + 2 * _PERIOD - self._low, 0))
        self._samples, self._host = read.numpy(), HostSamples([read])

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
            if end - begin >= LEAST and np.unique(start[:, :: 1 + start.size // 4096]).size > 24:
                floor = end
                yield Repeat(begin, end, lag)

    def _matches(self) -> Iterator[tuple[int, int]]:
        """Places and their least lags, by baby steps and giant steps.

        Each copy holds a run of `STEP` keys, and one of those came from a multiple of `STEP`.
        """
        count, own = self._samples.shape[1], self._first - self._low
        places, grid = runs_in(own, count - WIDTH), np.arange(0, count - WIDTH, STEP)
        if not len(places):
            return
        runs = places[::STEP]
        known, keys = (np.sort(keys_of(pieces_at(self._host, at), at)) for at in (grid, places))
        lags = lags_between(keys, known[np.searchsorted(known, keys) - 1])
        places, lags = keys[lags > 0] & (1 << _PLACE_BITS) - 1, lags[lags > 0]
        run, along = np.divmod(places - own, _PERIOD)
        # Drop chance matches at once: few-step noise has too many for the loop above.
        near = (places - along)[:, None] + np.arange(0, STEP + WIDTH, 2)
        bits = self._samples.view(np.int64)
        copy = bits[:, near]
        alike = (copy == bits[:, np.maximum(near - lags[:, None], 0)]).all((0, 2))
        alike &= (copy[..., 1:] != copy[..., :-1]).any(0).sum(-1) > 8
        least = np.full(len(runs), count)
        np.minimum.at(least, run[alike], lags[alike])
        found = (least >= LEAST) & (least < count)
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
