"""Which candidates are frames, exactly when they begin, and which users are in them."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from ncma_torch.kernels.search.candidates import Candidates

RIVALS = 12  # The most verified candidates for one frame.
SHADOWED = 0.7  # Of a frame's evidence.
SHIFTS = (-1, 1, -2, 2, -3, 3)  # Whole subcarriers of offset, which the repeats cannot show.

Verifier = Callable[[Candidates], tuple[Candidates, Tensor]]
"""Gives the candidates that hold a user, each moved to its paths, and each user's evidence."""


class Spans(NamedTuple):
    """What the search must know of a layout, in samples.

    Attributes:
        training, length: of the training, and of the whole frame.
        shadow: after a frame's start, in which its data may pass for training; or zero.
        early: a candidate's windows begin so much before their place.
        reach, span, before, after: as ``verify`` takes them.
    """

    training: int
    length: int
    shadow: int
    early: int
    reach: int
    span: int
    before: int
    after: int

    @property
    def delays(self) -> tuple[int, int, int, int]:
        return self.reach, self.span, self.before, self.after


def confirm(
    verified: Verifier, candidates: Candidates, count: int, size: int, spans: Spans
) -> tuple[Candidates, Tensor]:
    """The frames in rows of ``count`` samples, and the users in them. ``size`` is the FFT's."""
    leaders = candidates.leading.nonzero()[:, 0]
    # Candidates that hold nobody cost less where they are verified side by side.
    found, evidence = verified(candidates[leaders[candidates.strong[leaders].argsort(stable=True)]])
    # A burst can outshine a frame beside it, so where a leader fails the others get their turn.
    period, reach = 2 * count + spans.length, spans.training + size
    places, order = found.start.add(found.row, alpha=period).sort()
    tried = candidates.start.add(candidates.row, alpha=period)
    clear = torch.searchsorted(places, tried - reach) == torch.searchsorted(places, tried + reach)
    rest = (clear & ~candidates.leading).nonzero()[:, 0]
    if len(rest):
        others, more = verified(candidates[rest])
        found, evidence = Candidates.cat([found, others]), torch.cat([evidence, more])
        places, order = found.start.add(found.row, alpha=period).sort()
    # What is strong, and lies in no frame so far, may be a frame on other subcarriers.
    free = torch.searchsorted(places, tried - spans.length) == torch.searchsorted(
        places, tried + reach
    )
    astray = (free & candidates.strong & candidates.leading).any()
    if not astray | (places.diff() < max(spans.training, spans.shadow)).any():
        return found[order], evidence[order] > 0
    if astray:
        others, more = _shifted(verified, candidates[free], size)
        found, evidence = Candidates.cat([found, others]), torch.cat([evidence, more])
        places, order = found.start.add(found.row, alpha=period).sort()

    total = evidence.sum(-1)[order]
    best, rivals = torch.ones_like(places, dtype=torch.bool), False
    for apart in range(1, min(RIVALS, len(places))):
        gaps = places[apart:] - places[:-apart]
        if not (gaps < max(spans.training, spans.shadow)).any():
            break
        rivals = True
        near = gaps < spans.training
        near |= (gaps < spans.shadow) & (total[apart:] < SHADOWED * total[:-apart])
        later = total[apart:] > total[:-apart]
        best[:-apart] &= ~(near & later)
        best[apart:] &= ~(near & ~later)
    order = order[best] if rivals else order
    return found[order], evidence[order] > 0


def _shifted(verified: Verifier, candidates: Candidates, size: int) -> tuple[Candidates, Tensor]:
    """Verify whole subcarriers away. Weak candidates follow where strong ones hold."""

    def tried(some: Candidates) -> tuple[Candidates, Tensor]:
        moved = [replace(some, common=some.common + k / size) for k in SHIFTS]
        return verified(Candidates.cat(moved))

    first = candidates.strong & candidates.leading
    found, evidence = tried(candidates[first])
    others, more = tried(candidates[~first & torch.isin(candidates.row, found.row)])
    return Candidates.cat([found, others]), torch.cat([evidence, more])
