"""The mean and the covariance of the users' symbols, given what was received."""

import torch
from torch import Tensor

from ncma_torch._constants import constant
from ncma_torch.demapping.joint import Prior
from ncma_torch.kernels.moments import moments
from ncma_torch.modulation.mapper import modulate
from ncma_torch.modulation.scheme import Scheme

_SUREST = 300.0  # The LLR of a known bit: more would cost the scores their precision.


def soft_symbols(
    matched: Tensor, gram: Tensor, scheme: Scheme, prior: Prior | None = None
) -> tuple[Tensor, Tensor]:
    """Over the whole joint constellation, with the noise whitened.

    Args:
        matched: ``[slots, users, symbols, subcarriers]``: ``Σ_r conj(h_ru) y_r``.
        gram: ``[slots, users, users, symbols, subcarriers]``: ``Σ_r conj(h_ru) h_rv``.
        prior: what the decoders believe.

    Returns:
        ``E[x_u]`` and ``E[conj(x_u) x_v] − conj(E[x_u]) E[x_v]``, shaped as the arguments.
    """
    slots, _, *grid = matched.shape
    find = _standard_points if scheme.points is None else _joint_points
    points = find(scheme, matched.dtype, matched.device)
    matched, gram = matched.flatten(2), gram.expand(-1, -1, -1, *grid).flatten(3)
    if prior is None:
        beliefs = matched.new_empty(slots, 0, matched.shape[2], dtype=matched.dtype.to_real())
        rows = matched.new_empty(slots, 0, dtype=torch.int64)
    else:
        beliefs = prior.llr.to(matched.dtype.to_real()).clamp(-_SUREST, _SUREST).flatten(2)
        rows = prior.equations
    mean, covariance = moments(matched, gram, beliefs, rows, points)
    return mean.unflatten(2, grid), covariance.unflatten(3, grid)


def _joint_points(scheme: Scheme, dtype: torch.dtype, device: torch.device) -> Tensor:
    """``[users, joint points]``."""
    streams = torch.arange(len(scheme.streams), device=device)[:, None]
    bits = torch.arange(1 << len(scheme.streams), device=device) >> streams & 1
    return modulate(bits.to(torch.uint8), scheme).to(dtype)


_standard_points = constant(_joint_points)
