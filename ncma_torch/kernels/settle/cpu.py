"""Calls the C kernel for the step between two rounds of decoding."""

import torch
from torch import Tensor

from ncma_torch._constants import indices
from ncma_torch.kernels import native
from ncma_torch.kernels.settle import reference


@native.or_twin(reference.settle, torch.uint8)
def settle(
    payload: Tensor,
    decoded: Tensor,
    slot: Tensor,
    more: Tensor | None,
    passed: Tensor | None,
    tried: Tensor | None,
    equations: list[int],
    streams: int,
    *settings: int,
) -> tuple[Tensor, ...]:
    native.needs(payload.is_contiguous() and decoded.is_contiguous() and streams < 32)
    if more is None or passed is None or tried is None:
        more, passed, tried = payload[:0], decoded[:0], decoded[:0]
    going, basis, solved, *plan = found = reference.new_outputs(payload, slot, streams)
    native.call(
        "settle",
        solved.numel() // 8,
        *(payload, decoded, indices(tuple(equations), slot.device), basis, solved),
        *(slot.contiguous(), *settings, going, *plan),
        *native.packed(more, passed, tried),
    )
    return found
