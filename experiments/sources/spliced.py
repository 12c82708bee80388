"""A recording with its repairs: a chain of stretches, each read from the file in its own way.

A repair (`Mend`) cuts samples out, or changes how all later ones are read. Places are therefore
counted either in samples of the file, or in samples of the repaired signal.
"""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

import torch
from torch import Tensor

from ncma_torch.experiments.sources.tuning import Tuned


@dataclass(frozen=True)
class Mend:
    """At the signal's sample ``place``, leave out ``skip`` samples, and go on with ``changes``.

    ``changes`` are new values for fields of `Tuned`, which hold to the end of the recording.
    """

    place: int
    skip: int = 0
    changes: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class _Stretch:
    """From ``start`` in the signal on, ``tuned`` is read from its own sample ``own``."""

    start: int
    own: int
    tuned: Tuned

    @property
    def source(self) -> int:
        """Where it begins in the file."""
        return round(self.own * self.tuned.ratio)


@dataclass(frozen=True)
class Spliced:
    """Reads like a `Tuned`. A mend makes a new one, so trying a mend changes nothing."""

    stretches: tuple[_Stretch, ...]

    @classmethod
    def of(cls, tuned: Tuned) -> "Spliced":
        return cls((_Stretch(0, 0, tuned),))

    @property
    def channels(self) -> int:
        return self.stretches[0].tuned.channels

    @property
    def piece(self) -> int:
        return self.stretches[0].tuned.piece

    @property
    def ratio(self) -> Fraction:
        """Samples of the file for each of the signal, at its start."""
        return self.stretches[0].tuned.ratio

    @property
    def samples(self) -> int:
        last = self.stretches[-1]
        return last.start + max(last.tuned.samples - last.own, 0)

    @property
    def segments(self) -> tuple[tuple[int, int], ...]:
        gaps = [index for index, _ in self.stretches[0].tuned.recording.gaps]
        cuts = self.in_signal(torch.tensor(gaps, dtype=torch.int64, device="cpu")).tolist()
        return tuple(zip([0, *cuts], [*cuts, self.samples], strict=True))

    def at(self, place: int) -> Tuned:
        """How the file is read at this sample of the signal."""
        return self.stretches[self._number(place)].tuned

    def source(self, place: int) -> int:
        """One sample of the signal as that of the file."""
        each = self.stretches[self._number(place)]
        return round((place - each.start + each.own) * each.tuned.ratio)

    def mended(self, mend: Mend) -> "Spliced":
        place = max(mend.place, 0)
        kept = self.stretches[: self._number(place - 1) + 1] if place else ()
        resume, later = place + mend.skip, []
        for each, end in self._between(resume, self.stretches[-1].start + resume):
            start, tuned = max(each.start, resume), replace(each.tuned, **mend.changes)
            scale = each.tuned.ratio / tuned.ratio
            later.append(_Stretch(place, round((each.own + start - each.start) * scale), tuned))
            place += round(((end or start) - start) * scale)
        return Spliced((*kept, *later))

    def since(self, place: int) -> "Spliced":
        """Without the mends that ended before this sample, which a pipe cannot read again."""
        if (number := self._number(place)) < 2:
            return self
        return Spliced((self.stretches[0], *self.stretches[number:]))

    def in_file(self, places: Tensor) -> Tensor:
        """Samples of the signal as those of the file."""
        out = places
        for each, _ in self._between(*self._range(places)):
            moved = each.tuned.in_file(places + (each.own - each.start))
            out = moved if out is places else moved.where(places >= each.start, out)
        return out

    def in_signal(self, places: Tensor) -> Tensor:
        """Samples of the file as those of the signal."""
        low, high = (
            max(bisect_right(self.stretches, place, key=lambda each: each.source) - 1, 0)
            for place in self._range(places)
        )
        out = places
        for each in self.stretches[low : high + 1]:
            moved = each.tuned.in_signal(places) + (each.start - each.own)
            out = moved if out is places else moved.where(places >= each.source, out)
        return out

    def read(self, start: int, count: int, *, pinned: bool = False) -> Tensor:
        stop, parts = start + count, []
        for each, end in self._between(start, max(stop - 1, start)):
            first = max(start, each.start)
            own, length = first - each.start + each.own, min(stop, end or stop) - first
            parts.append(each.tuned.read(own, length, pinned=pinned))
        return parts[0] if len(parts) == 1 else torch.cat(parts, 1)

    def _number(self, place: int) -> int:
        return max(bisect_right(self.stretches, place, key=lambda each: each.start) - 1, 0)

    def _range(self, places: Tensor) -> tuple[int, int]:
        """Without a look at the places, if there is nothing to choose from: a GPU need not wait."""
        if len(self.stretches) == 1 or not places.numel():
            return 0, 0
        return int(places.min()), int(places.max())

    def _between(self, first: int, last: int) -> list[tuple[_Stretch, int | None]]:
        """The stretches that hold these samples, each with the start of the next."""
        some = self.stretches[self._number(first) : self._number(last) + 1]
        return list(zip(some, [*(each.start for each in some[1:]), None], strict=True))
