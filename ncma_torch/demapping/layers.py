"""Small networks that start with an output of zero, and draw no global random numbers."""

import itertools

import torch
from torch import Tensor, nn

from ncma_torch.kernels.formula import formula


class Filter(nn.Module):
    """Convolutions along the last axis of ``[batch, features, length]``."""

    def __init__(self, sizes: list[int], kernel: int, generator: torch.Generator) -> None:
        super().__init__()
        self.weights, self.biases = nn.ParameterList(), nn.ParameterList()
        for number, (inputs, outputs) in enumerate(itertools.pairwise(sizes), 2):
            scale = (inputs * kernel) ** -0.5 * (number < len(sizes))
            weight = torch.randn(outputs, inputs, kernel, generator=generator, device="cpu")
            self.weights.append(scale * weight)
            self.biases.append(torch.zeros(outputs))

    def forward(self, features: Tensor) -> Tensor:
        values = features
        for number, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            values = _silu(values) if number else values.to(weight.dtype)
            values = nn.functional.conv1d(values, weight, bias, padding=weight.shape[-1] // 2)
        return values.to(features.dtype)


@formula("nab")
def _silu(values: Tensor) -> Tensor:
    return nn.functional.silu(values)


@formula("nab")
def squash(values: Tensor, limit: float) -> Tensor:
    """Near zero the same, and never beyond ``limit``."""
    return limit * (values / limit).tanh()
