"""Which candidates are frames, exactly when they begin, and which users are in them."""

from dataclasses import replace

import torch
from torch import Tensor

from ncma_torch.kernels.verify import verify
from ncma_torch.ofdm.cells import cells_of
from ncma_torch.ofdm.detection import Candidates
from ncma_torch.ofdm.layout import FrameLayout

_EVIDENCE = 15.0  # In nats; each antenna adds one.
_RIVALS = 12  # The most verified candidates for one frame.
_SHIFTS = (-1, 1, -2, 2, -3, 3)  # Whole subcarriers of offset, which the repeats cannot show.


def confirm(
    samples: Tensor, offset: Tensor, candidates: Candidates, layout: FrameLayout, users: int
) -> tuple[Candidates, Tensor]:
    """The candidates that are frames, with exact starts, and the users ``present`` in them."""
    found, evidence = _verify(samples, offset, candidates[candidates.leading], layout, users)
    # A burst can outshine a frame beside it, so where a leader fails the others get their turn.
    period, reach = 2 * samples.shape[-1] + layout.length, layout.training_length + layout.fft_size
    places, order = found.start.add(found.row, alpha=period).sort()
    tried = candidates.start.add(candidates.row, alpha=period)
    clear = torch.searchsorted(places, tried - reach) == torch.searchsorted(places, tried + reach)
    rest = (clear & ~candidates.leading).nonzero()[:, 0]
    if len(rest):
        others, more = _verify(samples, offset, candidates[rest], layout, users)
        found, evidence = Candidates.cat([found, others]), torch.cat([evidence, more])
        places, order = found.start.add(found.row, alpha=period).sort()
    # What is strong, and lies in no frame so far, may be a frame on other subcarriers.
    free = torch.searchsorted(places, tried - layout.length) == torch.searchsorted(
        places, tried + reach
    )
    if (free & candidates.strong & candidates.leading).any():
        others, more = _shifted(samples, offset, candidates[free], layout, users)
        found, evidence = Candidates.cat([found, others]), torch.cat([evidence, more])
        places, order = found.start.add(found.row, alpha=period).sort()
    if len(order) < 2:
        return found, evidence > 0

    total = evidence.sum(-1)[order]
    best, rivals = torch.ones_like(places, dtype=torch.bool), False
    for apart in range(1, min(_RIVALS, len(places))):
        near = places[apart:] - places[:-apart] < layout.training_length
        if not near.any():
            break
        rivals = True
        later = total[apart:] > total[:-apart]
        best[:-apart] &= ~(near & later)
        best[apart:] &= ~(near & ~later)
    order = order[best] if rivals else order
    return found[order], evidence[order] > 0


def _shifted(
    samples: Tensor, offset: Tensor, candidates: Candidates, layout: FrameLayout, users: int
) -> tuple[Candidates, Tensor]:
    """As :func:`_verify`, whole subcarriers away. Weak candidates follow where strong ones hold."""

    def tried(some: Candidates) -> tuple[Candidates, Tensor]:
        moved = [replace(some, common=some.common + k / layout.fft_size) for k in _SHIFTS]
        return _verify(samples, offset, Candidates.cat(moved), layout, users)

    first = candidates.strong & candidates.leading
    found, evidence = tried(candidates[first])
    others, more = tried(candidates[~first & torch.isin(candidates.row, found.row)])
    return Candidates.cat([found, others]), torch.cat([evidence, more])


def _verify(
    samples: Tensor, offset: Tensor, candidates: Candidates, layout: FrameLayout, users: int
) -> tuple[Candidates, Tensor]:
    """Look for each user's channel: its energy gathers in a few delays, and that of noise does not.

    Returns:
        The candidates that hold a user, each moved to the centre of its paths, and the evidence
        ``[candidates, users]``, which is zero for a user who is not there.
    """
    row, start, common = candidates.row, candidates.start, candidates.common
    if not len(row):
        return candidates, common.new_zeros(0, users)
    size, early = layout.fft_size, min(field.prefix for field in layout.training) // 2
    reach = min(max(3 * layout.prefix // 8, 2), size // 8)
    frames = row, start - early, common, cells_of(layout, samples.dtype, samples.device)
    evidence, centre = verify(samples, offset, *frames, users, reach, layout.prefix, _EVIDENCE)
    start = start + (centre + (size // 2 - early)) % size - size // 2
    held = evidence.any(-1).nonzero()[:, 0]
    return replace(candidates, start=start)[held], evidence[held]
