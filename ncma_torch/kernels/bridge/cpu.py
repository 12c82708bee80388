"""Calls the C kernel for PHY bridging."""

import torch
from torch import Tensor

from ncma_torch._constants import indices
from ncma_torch.kernels import native
from ncma_torch.kernels.bridge import reference


@native.or_twin(reference.bridge, torch.uint8)
def bridge(
    payload: Tensor, decoded: Tensor, equations: list[int], streams: int
) -> tuple[Tensor, ...]:
    found = reference.new_outputs(payload, streams)
    known, valid, direct, sources, basis, solved, guess = found
    given = native.packed(payload, decoded, indices(tuple(equations), payload.device))
    work = solved.numel() // 8
    native.call("bridge", work, *given, basis, solved, known, guess, valid, direct, sources)
    return found
