"""PHY bridging in plain torch, one stream after another."""

import torch
from torch import Tensor, nn

from ncma_torch._constants import indices


def new_outputs(payload: Tensor, streams: int) -> tuple[Tensor, ...]:
    slots, count, size = payload.shape
    known, solved, guess = (payload.new_empty(slots, streams, size) for _ in range(3))
    valid, direct, sources = (
        payload.new_empty(slots, streams, *more, dtype=torch.bool) for more in ((), (), (count,))
    )
    basis = payload.new_empty(slots, streams, dtype=torch.int64)
    return known, valid, direct, sources, basis, solved, guess


def bridge(
    payload: Tensor, decoded: Tensor, equations: list[int], streams: int
) -> tuple[Tensor, ...]:
    masks = indices(tuple(equations), payload.device)
    natives = indices(tuple(1 << stream for stream in range(streams)), payload.device)
    basis, used, pivots = eliminate(decoded * masks, streams)
    valid = basis == natives
    solved, uses = solve(payload, used, pivots, natives)
    sources = uses.new_zeros(*valid.shape, len(masks))
    sources.scatter_add_(-1, pivots[..., None, :].expand(uses.shape), uses * valid[..., None])
    direct = valid & (masks[pivots] == natives) & (uses.sum(-1) == 1)
    known = tried = solved * valid[..., None]
    if own := tuple(stream for stream in range(streams) if 1 << stream in equations):
        tried = known.index_copy(-2, indices(own, known.device), payload[..., : len(own), :])
    guess = torch.where(valid[..., None], known, tried)
    return known, valid, direct, sources.bool(), basis, solved, guess


def solve(payload: Tensor, used: Tensor, pivots: Tensor, natives: Tensor) -> tuple[Tensor, Tensor]:
    """The payload of each row of the basis, and ``used`` as uint8 ``[..., streams, pivots]``."""
    uses = (used[..., None] & natives != 0).to(torch.uint8)
    chosen = payload.gather(-2, pivots[..., None].expand(*pivots.shape, payload.shape[-1]))
    solved = torch.zeros_like(chosen)
    for step in range(len(natives)):
        solved ^= uses[..., step, None] * chosen[..., step, None, :]
    return solved, uses


def eliminate(rows: Tensor, streams: int) -> tuple[Tensor, Tensor, Tensor]:
    """Gauss-Jordan elimination of equations ``[..., rows]``; the earliest row wins each pivot.

    Returns for each stream its row, a mask of the pivots that went into that, and which given row
    was its own pivot.
    """
    given, pivots = rows.shape[-1], []
    rows = nn.functional.pad(rows, (0, streams))  # The result grows behind the given rows.
    both = torch.stack([rows, torch.zeros_like(rows)])  # Each row, and its mask.
    for stream in range(streams):
        holds = both[0] >> stream & 1
        found, place = holds[..., :given].max(-1, keepdim=True)
        pivot = both.gather(-1, place.expand(2, *place.shape))
        pivot[1] |= 1 << stream
        pivot = pivot * found
        both = both ^ holds * pivot
        both[..., given + stream] = pivot[..., 0]
        pivots.append(place)
    return both[0, ..., given:].contiguous(), both[1, ..., given:], torch.cat(pivots, -1)
