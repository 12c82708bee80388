"""The mean and the covariance of the users' symbols, given what was received."""

import torch
from torch import Tensor

from ncma_torch._constants import constant
from ncma_torch.demapping.joint import Prior
from ncma_torch.kernels.bits import parity
from ncma_torch.modulation.mapper import modulate
from ncma_torch.modulation.scheme import Scheme

_VALUES_AT_ONCE = 1 << 22
_FAINTEST = 30.0  # Nats below the best point; less would underflow, which is slow.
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
    slots, users, *grid = matched.shape
    tables = _standard_tables if scheme.points is None else _tables
    weights, values = tables(scheme, matched.dtype, matched.device)
    gram = gram.expand(-1, -1, -1, *grid).flatten(1, 2)
    features = torch.cat([matched.real, gram.real, matched.imag, gram.imag], 1).flatten(2)
    if prior is not None:
        points = torch.arange(len(weights), device=weights.device)[:, None]
        odd = parity(points & prior.equations[:, None]).to(weights.dtype)
        weights = torch.cat([weights.expand(slots, -1, -1), -odd], 2)
        beliefs = prior.llr.to(weights.dtype).clamp(-_SUREST, _SUREST).flatten(2)
        features = torch.cat([features, beliefs], 1)
    moments = []
    with torch.autocast(matched.device.type, enabled=False):
        for part in features.split(max(1, _VALUES_AT_ONCE // (values.shape[1] * max(slots, 1))), 2):
            scores = weights @ part
            scores = (scores - scores.detach().amax(1, keepdim=True)).clamp(min=-_FAINTEST)
            moments.append(values @ scores.softmax(1))
    both = torch.complex(*torch.cat(moments, 2).unflatten(2, grid).chunk(2, 1))
    mean, second = both[:, :users], both[:, users:].unflatten(1, (users, users))
    return mean, second - mean.conj()[:, :, None] * mean[:, None]


def _tables(scheme: Scheme, dtype: torch.dtype, device: torch.device) -> tuple[Tensor, Tensor]:
    """Each point's log-likelihood as a sum of the features, and its part in each moment."""
    streams = torch.arange(len(scheme.streams), device=device)[:, None]
    bits = torch.arange(1 << len(scheme.streams), device=device) >> streams & 1
    x = modulate(bits.to(torch.uint8), scheme).to(dtype)
    pairs = (x.conj()[:, None] * x).flatten(0, 1)
    weights = torch.cat([2 * x.real, -pairs.real, 2 * x.imag, pairs.imag])
    return weights.T.contiguous(), torch.cat([x.real, pairs.real, x.imag, pairs.imag])


_standard_tables = constant(_tables)
