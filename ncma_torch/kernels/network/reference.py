"""A small convolutional network in plain torch."""

import itertools
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import conv1d, silu

from ncma_torch.kernels.derivatives import with_autograd
from ncma_torch.kernels.formula import formula


@formula("nab")
def squash(values: Tensor, limit: float) -> Tensor:
    """Near zero the same, and never beyond ``limit``."""
    return limit * (values / limit).tanh()


@formula("nab")
def _silu(values: Tensor) -> Tensor:
    return silu(values)


def convolve(features: Tensor, layers: list[tuple[Tensor, Tensor]], limit: float) -> Tensor:
    values = squash(features, limit)
    for number, (weight, bias) in enumerate(layers):
        values = _silu(values) if number else values.to(weight.dtype)
        values = conv1d(values, weight, bias, padding=weight.shape[-1] // 2)
    return values.to(features.dtype)


def network(
    features: Tensor, packed: Tensor, sizes: list[int], kernel: int, limit: float
) -> Tensor:
    layers = []
    for inputs, outputs in itertools.pairwise(sizes):
        count = outputs * inputs * kernel
        weight, bias, packed = packed.tensor_split([count, count + outputs])
        layers.append((weight.unflatten(0, (outputs, inputs, kernel)), bias))
    return convolve(features, layers, limit)


def network_backward(grad: Tensor, features: Tensor, packed: Tensor, *rest: Any) -> list[Tensor]:
    with with_autograd():
        inputs = [value.detach().requires_grad_() for value in (features, packed)]
        found = torch.autograd.grad(network(inputs[0], inputs[1], *rest), inputs, grad)
    return [gradient.contiguous() for gradient in found]
