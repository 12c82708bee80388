"""The native joint demapper and its gradient, for single-precision CPU tensors."""

from typing import Any

import torch
from torch import Tensor

from ncma_torch.kernels import native
from ncma_torch.kernels.demap import observed, reference

_SEARCHED = {False: 5, True: 7}  # The streams from which the search is faster, by ``exact``.


@native.or_twin(reference.demap, torch.complex64)
def demap(*arguments: Any) -> Tensor:
    return _demap(arguments)


@native.or_twin(observed.demap_observed, torch.complex64)
def demap_observed(*arguments: Any) -> Tensor:
    y, h, noise_var, scale, gain, level, rest, *question = arguments
    native.needs(scale is None)
    distortion = () if rest is None else (*native.packed(gain, level), rest.expand(y.shape))
    return _demap((y, h, noise_var, *question), *distortion)


def _demap(arguments: tuple[Any, ...], *distortion: Tensor) -> Tensor:
    y, _, noise_var, *_, user_streams, equations, exact = arguments
    reference.check_noise(noise_var)
    llr = y.new_empty(len(y), len(equations), *y.shape[1:3], dtype=torch.float32)
    kernel = "demap_search" if sum(user_streams) >= _SEARCHED[exact] else "demap"
    native.call(kernel, y.numel() << sum(user_streams) >> 1, *_inputs(*arguments), llr, *distortion)
    return llr


@native.or_twin(reference.demap_backward)
def demap_backward(grad: Tensor, *arguments: Any) -> list[Tensor]:
    y, h, noise_var, points, prior = arguments[:5]
    native.needs(y.dtype == torch.complex64 and y.numel() > 0)
    slots, _, width, antennas = y.shape
    to_y, to_prior = y.new_empty(y.shape), prior.new_empty(prior.shape)
    to_h = h.new_empty(slots, h.shape[1], width, antennas, h.shape[4])
    to_noise = noise_var.new_empty(slots, noise_var.shape[1], width, antennas)
    to_points = points.new_empty(slots, len(points), width)
    outputs = to_y, to_h, to_noise, to_points, to_prior
    native.call("demap_backward", grad.numel(), *_inputs(*arguments), grad.contiguous(), *outputs)
    to_h, to_noise = to_h.sum_to_size(h.shape), to_noise.sum_to_size(noise_var.shape)
    return [to_y, to_h, to_noise, to_points.sum((0, 2)), to_prior]


def _inputs(*arguments: Any) -> tuple[object, ...]:
    y, h, noise_var, points, prior, prior_equations, user_streams, equations, exact = arguments
    tables = (torch.tensor(table, device="cpu") for table in (user_streams, equations))
    dense = native.packed(points, *tables, prior, prior_equations)
    return *native.cells(y, h, noise_var), *dense, exact
