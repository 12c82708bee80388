"""Noise variance by antenna and subcarrier."""

import torch
from torch import Tensor

from ncma_torch.kernels.phasors import TINY

EVIDENCE = 9.0  # In nats, before a subcarrier counts as louder than the rest.


def estimate_noise(errors: Tensor, count: int, signal: Tensor) -> Tensor:
    """Flat, except where subcarriers clearly stand out, as under an interferer.

    Args:
        errors: ``[frames, antennas, subcarriers]`` mean squared errors, each of ``count`` cells.
        signal: ``[frames]`` the received power, which sets a floor.
    """
    errors = errors + (1e-9 * signal[:, None, None] + TINY)
    flat = errors.log().mean(-1, keepdim=True).exp() * (1 + 0.5 / count)
    ratio = (errors / flat).clamp(min=1)
    evidence = count * (ratio - 1 - ratio.log()).sum(-2, keepdim=True)
    around = torch.nn.functional.pad(evidence.clamp(max=EVIDENCE), (1, 1))
    loud = torch.sigmoid(evidence + (around[..., 2:] + around[..., :-2]) / 2 - EVIDENCE)
    quiet = 1 - loud + 1e-3
    flat = (errors * quiet).sum(-1, keepdim=True) / quiet.sum(-1, keepdim=True)
    flat = torch.minimum(flat, errors.mean(-1, keepdim=True))
    return flat + loud * (errors - flat).relu()
