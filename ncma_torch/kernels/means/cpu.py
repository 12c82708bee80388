"""Calls the C kernel for soft symbols."""

import torch
from torch import Tensor

from ncma_torch._constants import indices
from ncma_torch.kernels import native
from ncma_torch.kernels.means import reference

_MOST_BITS = 12


@native.or_twin(reference.mean_symbols, torch.float32)
def mean_symbols(llr: Tensor, points: Tensor, user_streams: list[int]) -> tuple[Tensor, Tensor]:
    native.needs(points.dtype == torch.complex64 and max(user_streams) <= _MOST_BITS)
    shape = len(llr), len(user_streams), *llr.shape[2:]
    mean, variance = points.new_empty(shape), llr.new_empty(shape)
    given = native.packed(llr.flatten(2), indices(tuple(user_streams), llr.device), points)
    native.call("means", llr.numel(), *given, mean.flatten(2), variance.flatten(2))
    return mean, variance
