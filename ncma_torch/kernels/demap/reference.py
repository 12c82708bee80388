"""The joint demapper and its gradient in plain torch, a bounded number of points at a time."""

import itertools
from collections.abc import Iterator

import torch
from torch import Tensor

from ncma_torch._checks import readable
from ncma_torch._constants import indices
from ncma_torch.errors import InputError
from ncma_torch.kernels.bits import parity

HUGE_PRIOR = 1e30
_VALUES_AT_ONCE = 1 << 21

Block = tuple[slice, ...]


def check_noise(noise_var: Tensor) -> None:
    if noise_var.is_meta or not noise_var.numel():
        return
    if not (least := float(noise_var.detach().amin())) > 0:
        raise InputError(f"noise_var must be positive, got {least}")


def valid_noise(noise_var: Tensor) -> Tensor:
    """A variance that is not positive is refused on a CPU, and gives NaN LLRs elsewhere."""
    if not readable(noise_var):
        return noise_var.where(noise_var > 0, torch.nan)
    check_noise(noise_var)
    return noise_var


def demap(
    y: Tensor,
    h: Tensor,
    noise_var: Tensor,
    points: Tensor,
    prior: Tensor,
    prior_equations: Tensor,
    user_streams: list[int],
    equations: list[int],
    exact: bool,
) -> Tensor:
    noise_var = valid_noise(noise_var)
    joint = points[_joint_labels(user_streams, y.device)]
    halves = _halves(equations, joint.shape[1], y.device)
    llr = y.new_empty(len(y), len(equations), *y.shape[1:3], dtype=y.dtype.to_real())
    for block in _blocks(y, joint.shape[1] * max(y.shape[3], len(equations))):
        error = _part(y, block)[..., None] - _part(h, block) @ joint
        distance = (_power(error) / _part(noise_var, block)[..., None]).sum(-2)
        distance = distance + _prior_cost(prior, prior_equations, block, joint.shape[1])
        score = -distance[..., halves]
        best = score.logsumexp(-1) if exact else score.amax(-1)
        llr.movedim(1, -1)[block] = best[..., 0] - best[..., 1]
    return llr


def differentiable(
    y: Tensor,
    h: Tensor,
    noise_var: Tensor,
    points: Tensor,
    prior: Tensor,
    prior_equations: Tensor,
    user_streams: list[int],
    equations: list[int],
    exact: bool,
) -> Tensor:
    """:func:`demap` in one piece and without writes in place, for derivatives of any order."""
    noise_var = valid_noise(noise_var)
    joint = points[_joint_labels(user_streams, y.device)]
    distance = (_power(y[..., None] - h @ joint) / noise_var[..., None]).sum(-2)
    distance = distance + _prior_cost(prior, prior_equations, (slice(None),), joint.shape[1])
    score = -distance[..., _halves(equations, joint.shape[1], y.device)]
    if exact:
        top = score.detach().amax(-1)
        best = top + (score - top[..., None]).exp().sum(-1).log()
    else:
        best = score.amax(-1)
    return (best[..., 0] - best[..., 1]).movedim(-1, 1).contiguous()


def demap_backward(
    grad: Tensor,
    y: Tensor,
    h: Tensor,
    noise_var: Tensor,
    points: Tensor,
    prior: Tensor,
    prior_equations: Tensor,
    user_streams: list[int],
    equations: list[int],
    exact: bool,
) -> list[Tensor]:
    """Gradients for ``y``, ``h``, ``noise_var``, ``points`` and ``prior``; nothing was stored."""
    labels = _joint_labels(user_streams, y.device)
    joint, count = points[labels], labels.shape[1]
    halves = _halves(equations, count, y.device)
    to_y, to_h, to_noise, to_joint, to_prior = (
        value.new_zeros(value.shape) for value in (y, h, noise_var, joint, prior)
    )
    for block in _blocks(y, count * max(y.shape[3], len(equations))):
        gain, noise = _part(h, block), _part(noise_var, block)[..., None]
        error = _part(y, block)[..., None] - gain @ joint
        terms = _power(error) / noise
        distance = terms.sum(-2) + _prior_cost(prior, prior_equations, block, count)
        score = -distance[..., halves]
        if exact:
            share = score.softmax(-1)
        else:
            share = (score == score.amax(-1, keepdim=True)).to(score.dtype)
            share = share / share.sum(-1, keepdim=True)
        outer = grad.movedim(1, -1)[block]
        share = share * torch.stack([-outer, outer], -1)[..., None]
        to_distance = torch.zeros_like(distance).index_add_(-1, halves.flatten(), share.flatten(-3))

        weight = to_distance[..., None, :] / noise
        to_error = 2 * weight * error
        _accumulate(to_y, block, to_error.sum(-1))
        _accumulate(to_h, block, -to_error @ joint.mH)
        _accumulate(to_noise, block, -(weight * terms).sum(-1))
        gain = gain.expand(*error.shape[:-1], -1)
        to_joint -= gain.flatten(0, -2).mH @ to_error.flatten(0, -2)
        # to_distance sums to zero, so only the difference between a prior's two costs counts.
        odd = _odd(prior_equations[block[0]], count).to(to_distance.dtype)
        to_prior.movedim(1, -1)[block] = to_distance @ odd[:, None].mT
    to_points = points.new_zeros(len(points)).index_add_(0, labels.flatten(), to_joint.flatten())
    return [to_y, to_h, to_noise, to_points, to_prior]


def _joint_labels(user_streams: list[int], device: torch.device) -> Tensor:
    """``[users, joint points]``: where in ``points`` each user's part of a joint point is."""
    number = torch.arange(1 << sum(user_streams), device=device)
    labels, offset = [], 0
    for streams in user_streams:
        labels.append(offset + number % (1 << streams))
        number, offset = number >> streams, offset + (1 << streams)
    return torch.stack(labels)


def _odd(equations: Tensor, count: int) -> Tensor:
    """``[..., joint points]``: each equation's XOR at each point."""
    return parity(equations[..., None] & torch.arange(count, device=equations.device))


def _halves(equations: list[int], count: int, device: torch.device) -> Tensor:
    """``[equations, 2, count / 2]``: the points where each XOR is 0, and where it is 1."""
    odd = _odd(indices(tuple(equations), device), count)
    return odd.argsort(dim=1, stable=True).view(len(equations), 2, count // 2)


def _prior_cost(prior: Tensor, equations: Tensor, block: Block, count: int) -> Tensor | float:
    """What each joint point pays for the priors that it contradicts."""
    if not prior.shape[1]:
        return 0.0
    llr = prior.movedim(1, -1)[block].clamp(-HUGE_PRIOR, HUGE_PRIOR)
    rows = equations[block[0]]
    odd = _odd(rows, count).to(llr.dtype)[:, None]
    even = (1 - odd) * (rows != 0)[:, None, :, None]
    low = llr.detach().clamp(max=0)  # All points pay it alike, so there is no kink at 0.
    return (llr - low) @ odd - low @ even


def _blocks(y: Tensor, values_per_cell: int) -> Iterator[Block]:
    room, slices = max(1, _VALUES_AT_ONCE // values_per_cell), []
    for size in reversed(y.shape[:3]):
        step = max(1, min(size, room))
        slices.append([slice(start, start + step) for start in range(0, size, step)])
        room //= step
    return itertools.product(*reversed(slices))


def _part(value: Tensor, block: Block) -> Tensor:
    sizes = value.shape[:3]
    return value[tuple(s if n > 1 else slice(None) for s, n in zip(block, sizes, strict=True))]


def _accumulate(total: Tensor, block: Block, gradient: Tensor) -> None:
    part = _part(total, block)
    part += gradient.sum_to_size(part.shape)


def _power(values: Tensor) -> Tensor:
    return values.real.square() + values.imag.square()
