"""Whitening in plain torch, one direction after another. Unlike an inverse, it suits any SNR."""

import torch
from torch import Tensor

from ncma_torch.kernels.frames.twin import conjugating
from ncma_torch.kernels.phasors import power


def new_outputs(y: Tensor, h: Tensor) -> tuple[Tensor, Tensor]:
    slots, symbols, width, antennas = y.shape
    return (
        y.new_empty(slots, antennas, symbols, width),
        y.new_empty(slots, h.shape[-1], antennas, symbols, width),
    )


def as_cells(y: Tensor, h: Tensor) -> tuple[Tensor, Tensor]:
    return y.permute(0, 2, 3, 1), h.permute(0, 3, 4, 2, 1)


def in_noise_units(y: Tensor, h: Tensor, noise_var: Tensor) -> tuple[Tensor, list[Tensor]]:
    """``y`` and each user's ``h``, as ``[slots, antennas, symbols, subcarriers]``."""
    scale = noise_var.rsqrt().permute(0, 3, 1, 2)
    return y.permute(0, 3, 1, 2) * scale, [each * scale for each in h.permute(4, 0, 3, 1, 2)]


def shrink(values: Tensor, direction: Tensor) -> Tensor:
    """``(I + direction directionᴴ)^(-1/2) values``, with the antennas on the second axis."""
    root = (1 + power(direction).sum(1, keepdim=True)).sqrt()
    along = (direction.conj() / (root * (1 + root)) * values).sum(1, keepdim=True)
    return values - direction * along


@conjugating
def whiten(
    y: Tensor, h: Tensor, noise_var: Tensor, level: Tensor, gain: Tensor
) -> tuple[Tensor, Tensor]:
    y, users = in_noise_units(y, h, noise_var)
    sizes = _amplitude(level)
    for user in range(len(users)):
        direction = users[user] * sizes[:, user, None, None, None]
        y, users = shrink(y, direction), [shrink(each, direction) for each in users]
    h = torch.stack(users, 1) * gain[..., None, None, None]
    return as_cells(y.contiguous(), h.expand(-1, -1, *y.shape[1:]).contiguous())


@conjugating
def whiten_backward(
    grad_y: Tensor,
    grad_h: Tensor,
    y: Tensor,
    h: Tensor,
    noise_var: Tensor,
    level: Tensor,
    gain: Tensor,
) -> list[Tensor]:
    """The users' steps in reverse, on ``[slots, antennas, symbols, subcarriers, h and then y]``."""
    users, scale = h.shape[-1], noise_var.rsqrt()[..., None]
    sizes = _amplitude(level).T[..., None, None, None, None]
    steps = [(torch.cat([h.expand(grad_h.shape), y[..., None]], -1) * scale).movedim(3, 1)]
    for user, size in enumerate(sizes):
        steps.append(shrink(steps[-1], steps[-1][..., user, None] * size))
    to_gain = _dot(grad_h.movedim(3, 1), steps[-1][..., :users]).sum((1, 2, 3))
    grad = torch.cat([grad_h * gain[:, None, None, None], grad_y[..., None]], -1).movedim(3, 1)
    to_size = level.new_empty(level.shape)
    for user in reversed(range(users)):
        own = steps[user][..., user, None]
        grad, to_direction = _shrink_backward(grad, steps[user], own * sizes[user])
        grad[..., user, None] += to_direction * sizes[user]
        to_size[:, user] = _dot(to_direction, own).sum((1, 2, 3, 4))
    to_noise = -0.5 * _dot(grad, steps[0]).sum(-1).movedim(1, 3) / noise_var
    grad, to_level = (
        grad.movedim(1, 3) * scale,
        (to_size / (2 * _amplitude(level))).where(level > 0, 0),
    )
    found = grad[..., users], grad[..., :users], to_noise, to_level, to_gain
    given = y, h, noise_var, level, gain
    return [to.sum_to_size(of.shape).contiguous() for to, of in zip(found, given, strict=True)]


def _shrink_backward(grad: Tensor, values: Tensor, direction: Tensor) -> tuple[Tensor, Tensor]:
    """The gradients of :func:`shrink`, for ``values`` with a last axis of columns."""
    root = (1 + power(direction).sum(1, keepdim=True)).sqrt()
    weighted = direction.conj() / (root * (1 + root))
    along, back = ((weighted * each).sum(1, keepdim=True) for each in (values, grad))
    bend = _dot(along, back).sum(-1, keepdim=True) * (2 + 1 / root)
    turn = (grad * along.conj() + values * back.conj()).sum(-1, keepdim=True)
    return grad - direction * back, direction * bend - turn


def _amplitude(level: Tensor) -> Tensor:
    return torch.where(level > 0, level.clamp(min=1e-30).sqrt(), 0)


def _dot(a: Tensor, b: Tensor) -> Tensor:
    return (a * b.conj()).real
