"""The native joint demapper and its gradient, for single-precision CPU tensors."""

from typing import Any

import torch
from torch import Tensor

from ncma_torch.kernels import native
from ncma_torch.kernels.demap import reference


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
    if y.dtype != torch.complex64 or native.active_kernels() == native.PLAIN:
        return reference.demap(
            y, h, noise_var, points, prior, prior_equations, user_streams, equations, exact
        )
    reference.check_noise(noise_var)
    llr = y.new_empty(len(y), len(equations), *y.shape[1:3], dtype=torch.float32)
    inputs = _inputs(y, h, noise_var, points, prior, prior_equations, user_streams, equations)
    native.call("demap", llr.numel(), *inputs, exact, llr)
    return llr


def demap_backward(grad: Tensor, *arguments: Any) -> list[Tensor]:
    y, h, noise_var, points, prior, *_, exact = arguments
    if y.dtype != torch.complex64 or not y.numel() or native.active_kernels() == native.PLAIN:
        return reference.demap_backward(grad, *arguments)
    slots, _, width, antennas = y.shape
    to_y, to_prior = y.new_empty(y.shape), prior.new_empty(prior.shape)
    to_h = h.new_empty(slots, h.shape[1], width, antennas, h.shape[4])
    to_noise = noise_var.new_empty(slots, noise_var.shape[1], width, antennas)
    to_points = points.new_empty(slots, len(points), width)
    outputs = to_y, to_h, to_noise, to_points, to_prior
    inputs = _inputs(*arguments[:-1])
    native.call("demap_backward", grad.numel(), *inputs, exact, grad.contiguous(), *outputs)
    to_h, to_noise = to_h.sum_to_size(h.shape), to_noise.sum_to_size(noise_var.shape)
    return [to_y, to_h, to_noise, to_points.sum((0, 2)), to_prior]


def _inputs(
    y: Tensor,
    h: Tensor,
    noise_var: Tensor,
    points: Tensor,
    prior: Tensor,
    prior_equations: Tensor,
    user_streams: list[int],
    equations: list[int],
) -> tuple[Tensor, ...]:
    return (
        *native.cells(y, h, noise_var),
        points.contiguous(),
        torch.tensor(user_streams, device="cpu"),
        torch.tensor(equations, device="cpu"),
        prior.contiguous(),
        prior_equations.contiguous(),
    )
