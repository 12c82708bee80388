"""Which fingerprints a recording matches, and which recordings hold the same slots."""

from collections.abc import Container, Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from ncma_torch.experiments.sources.captures import Capture
from ncma_torch.experiments.sources.fingerprints import Fingerprint, fingerprint, seed_of
from ncma_torch.experiments.sources.marks import BITS, differing, marks_at
from ncma_torch.experiments.sources.recorded import LabelledCapture

# Shares of a mark's bits. Unrelated slots differ in half of them. But one payload over two flat
# channels comes within 8% once in a hundred, so the fewer marks there are, the closer they must be.
_ALIKE, _ALIKE_OF_TWO, _ALIKE_OF_ONE = 0.08, 0.04, 1 / BITS
_OFFSETS = _FEW = 8
_PAIRS_AT_ONCE = 1 << 22


class Match(NamedTuple):
    """A slot starts ``offset`` samples later there. If no ``copy``, it shares only the seed."""

    number: int
    offset: int
    copy: bool


class Known:
    """Fingerprints, with all their marks in one table."""

    def __init__(self, fingerprints: Sequence[Fingerprint]) -> None:
        self.fingerprints = fingerprints
        self._marks = torch.cat([torch.empty(0, BITS) > 0, *(f.bits() for f in fingerprints)])
        self._places = torch.tensor([place for f in fingerprints for place in f.places])
        self._owners = torch.tensor([n for n, f in enumerate(fingerprints) for _ in f.places])

    def matches(self, source: LabelledCapture, skip: Container[int] = ()) -> Iterator[Match]:
        capture = source.capture
        starts, seed = capture.signal.in_signal(source.survey().start), seed_of(capture)
        if not self.fingerprints or not len(starts):
            return
        if len(starts) <= _FEW:  # A conversion may move a start, and there are few others.
            starts = (starts[:, None] + torch.arange(-2, 3)).flatten()
        shares, offsets = self._nearest(capture, starts)
        drawn = {n for n, each in enumerate(self.fingerprints) if seed and each.seed == seed}
        for number in sorted(drawn.union(self._owners[shares <= _ALIKE].tolist())):
            if number in skip:
                continue
            own = self._owners == number
            if number in drawn:
                share, best = shares[own].min(0)
                yield Match(number, int(offsets[own][best] * (share <= _ALIKE)), not share)
                continue
            for offset in list(dict.fromkeys(offsets[own & (shares <= _ALIKE)].tolist()))[
                :_OFFSETS
            ]:
                if self._confirmed(capture, starts, own, offset):
                    yield Match(number, offset, True)
                    break

    def _confirmed(self, capture: Capture, starts: Tensor, own: Tensor, offset: int) -> bool:
        """Whether most of the ``own`` marks that should then be in the capture are."""
        here = self._places - offset
        inside = own & (here >= starts[0]) & (here <= starts[-1])
        apart = (marks_at(capture, here[inside]) != self._marks[inside]).float().mean(1)
        single = own.sum() == 1 and starts[-1] - starts[0] < capture.layout.length // 2
        limits = _ALIKE_OF_TWO if single else _ALIKE_OF_ONE, _ALIKE_OF_TWO, _ALIKE
        return bool(apart.quantile(0.7, interpolation="higher") <= limits[min(len(apart), 3) - 1])

    def _nearest(self, capture: Capture, starts: Tensor) -> tuple[Tensor, Tensor]:
        """For each mark, how much the most alike slot differs from it, and that one's offset."""
        least, where = torch.ones(len(self._marks)), torch.zeros_like(self._places)
        for some in starts.split(max(_PAIRS_AT_ONCE // max(len(least), BITS), 1)):
            share, slot = differing(self._marks, marks_at(capture, some)).min(1)
            least, where = least.minimum(share), some[slot].where(share < least, where)
        return least, self._places - where


def families(sources: Sequence[LabelledCapture]) -> list[str]:
    """For each recording a name, which it shares with all that hold the same slots."""
    found = {n: each for n, s in enumerate(sources) if (each := fingerprint(s, "trained", 3))}
    known, names = Known(list(found.values())), [each.origin() for each in found.values()]
    for place, number in enumerate(found):
        family = {other for other, name in enumerate(names) if name == names[place]}
        if len(family) < len(names):
            joined = {names[match.number] for match in known.matches(sources[number], family)}
            joined.add(names[place])
            names = [min(joined) if name in joined else name for name in names]
    named = dict(zip(found, names, strict=True))
    return [named.get(number, "") for number in range(len(sources))]
