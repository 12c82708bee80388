"""A native convolutional network and its gradient, for single-precision CPU tensors."""

import numpy as np
import torch
from torch import Tensor

from ncma_torch.kernels import native
from ncma_torch.kernels.network import reference

_GROUP = 16  # As in grid_jobs.h: so many of the batch have one share of the weights' gradient.


@native.or_twin(reference.network, torch.float32)
def network(
    features: Tensor, packed: Tensor, sizes: list[int], kernel: int, limit: float
) -> Tensor:
    outputs = features.new_empty(features.shape[0], sizes[-1], features.shape[2])
    _call("network", features, packed, sizes, kernel, limit, outputs)
    return outputs


@native.or_twin(reference.network_backward, torch.float32)
def network_backward(
    grad: Tensor, features: Tensor, packed: Tensor, sizes: list[int], kernel: int, limit: float
) -> list[Tensor]:
    pulled = features.new_empty(features.shape)
    shares = packed.new_zeros(-(-features.shape[0] // _GROUP), packed.shape[0])
    arrays = grad.contiguous(), pulled, shares
    _call("network_backward", features, packed, sizes, kernel, limit, *arrays)
    return [pulled, shares.sum(0)]


def _call(
    name: str,
    features: Tensor,
    packed: Tensor,
    sizes: list[int],
    kernel: int,
    limit: float,
    *arrays: Tensor,
) -> None:
    work, inputs = features.numel() * max(sizes), native.packed(features, packed)
    native.call(name, work, np.array(sizes), kernel, limit, *inputs, *arrays)
