"""Soft symbols in plain torch, a bounded number of cells at a time."""

import torch
from torch import Tensor

from ncma_torch._precision import own_precision
from ncma_torch.kernels.bits import parity
from ncma_torch.kernels.derivatives import with_autograd
from ncma_torch.kernels.frames.twin import conjugating

_VALUES_AT_ONCE = 1 << 22
FAINTEST = 30.0  # Nats below the best point; less would underflow, which is slow.


@conjugating
def moments(
    matched: Tensor, gram: Tensor, prior: Tensor, prior_equations: Tensor, points: Tensor
) -> tuple[Tensor, Tensor]:
    slots, users, count = *matched.shape[:2], points.shape[1]
    # Each point's log-likelihood as a sum of the features, and its part in each moment.
    pairs = (points.conj()[:, None] * points).flatten(0, 1)
    weights = torch.cat([2 * points.real, -pairs.real, 2 * points.imag, pairs.imag]).T.contiguous()
    values = torch.cat([points.real, pairs.real, points.imag, pairs.imag])
    gram = gram.flatten(1, 2)
    features = torch.cat([matched.real, gram.real, matched.imag, gram.imag, prior], 1)
    odd = parity(torch.arange(count, device=points.device)[:, None] & prior_equations[:, None])
    weights = torch.cat([weights.expand(slots, -1, -1), -odd.to(weights.dtype)], 2)
    parts, room = [], max(1, _VALUES_AT_ONCE // (count * max(slots, 1)))
    with own_precision(matched.device):
        for part in [features] if torch.compiler.is_exporting() else features.split(room, 2):
            scores = weights @ part
            scores = (scores - scores.detach().amax(1, keepdim=True)).clamp(min=-FAINTEST)
            parts.append(values @ scores.softmax(1))
    both = torch.complex(*torch.cat(parts, 2).chunk(2, 1))
    mean, second = both[:, :users], both[:, users:].unflatten(1, (users, users))
    return mean.contiguous(), second - mean.conj()[:, :, None] * mean[:, None]


@conjugating
def moments_backward(to_mean: Tensor, to_covariance: Tensor, *arguments: Tensor) -> list[Tensor]:
    with with_autograd():
        inputs = [value.detach().requires_grad_() for value in arguments[:3]]
        results = moments(*inputs, *arguments[3:])
        found = torch.autograd.grad(results, inputs, (to_mean, to_covariance))
    return [gradient.contiguous() for gradient in found]
