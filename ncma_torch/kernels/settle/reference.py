"""Merges a round's decoded equations and plans the next round, in plain torch."""

import torch
from torch import Tensor

from ncma_torch._checks import readable
from ncma_torch._constants import indices
from ncma_torch.kernels.bridge.reference import eliminate, solve


def new_outputs(payload: Tensor, slot: Tensor, streams: int) -> tuple[Tensor, ...]:
    slots, (count, size) = len(slot), payload.shape[1:]
    going, wanted, soft = (
        slot.new_empty(slots, *more, dtype=torch.bool) for more in ((), (count,), (streams,))
    )
    basis, prior = slot.new_empty(slots, streams), slot.new_empty(slots, 2 * streams)
    return going, basis, payload.new_empty(slots, streams, size), wanted, soft, prior


def settle(
    payload: Tensor,
    decoded: Tensor,
    slot: Tensor,
    more: Tensor | None,
    passed: Tensor | None,
    tried: Tensor | None,
    equations: list[int],
    streams: int,
    paired: int,
    patient: bool,
    all_soft: bool,
) -> tuple[Tensor, ...]:
    masks = indices(tuple(equations), slot.device)
    natives = masks[:streams]
    own, trusted = payload.index_select(0, slot), decoded.index_select(0, slot)
    going = trusted.new_full(slot.shape, patient)
    if more is not None and passed is not None and tried is not None:
        # One that fails is the latest guess.
        own, trusted = torch.where((tried | passed)[..., None], more, own), trusted | passed
        payload.index_copy_(0, slot, own)
        decoded.index_copy_(0, slot, trusted)
        going |= passed.any(1) | _tangled(tried[:, :streams], natives, paired)
    basis, used, pivots = eliminate(trusted * masks, streams)
    going &= (basis != natives).any(1)
    rows = going.nonzero()[:, 0] if readable(going) else slice(None)
    wanted = torch.zeros_like(trusted)
    wanted[rows] = _informative(basis[rows], masks, natives) & going[rows][:, None]
    soft = (
        wanted[:, :streams] & (_tangled(wanted[:, :streams], natives, paired) | all_soft)[:, None]
    )
    prior = torch.cat([basis, natives * soft], 1)
    return going, basis, solve(own, used, pivots, natives)[0], wanted, soft, prior


def _informative(basis: Tensor, equations: Tensor, natives: Tensor) -> Tensor:
    rest = equations
    for row, holds in zip(basis.T, equations & natives[:, None] != 0, strict=True):
        rest = rest ^ row[:, None] * holds
    same = rest[:, :, None] == rest[:, None]
    return (rest != 0) & ~same.tril(-1).any(-1)


def _tangled(streams: Tensor, natives: Tensor, paired: int) -> Tensor:
    """Whether these streams interfere, so that soft feedback can help. One by itself does not."""
    chosen = (streams * natives).sum(1)
    chosen &= ~((chosen & paired) << 1)
    return chosen & chosen - 1 != 0
