"""Small networks that start with an output of zero, and draw no global random numbers."""

import itertools

import torch
from torch import Tensor, nn

from ncma_torch.kernels.network import network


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

    def forward(self, features: Tensor, limit: float) -> Tensor:
        """The features are first squashed to within ``limit``."""
        return network(features, list(zip(self.weights, self.biases, strict=True)), limit)
