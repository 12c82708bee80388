"""The native ``moving_scores``, for single-precision CPU tensors."""

from typing import Any

import torch
from torch import Tensor

from ncma_torch.kernels import native
from ncma_torch.kernels.estimate.gains.cpu import gain_arguments
from ncma_torch.kernels.refine import reference


@native.or_twin(reference.moving_scores, torch.complex64)
def moving_scores(*arguments: Any) -> tuple[Tensor, Tensor]:
    *given, cells, filters = arguments
    native.needs(all(each.dtype in (torch.complex64, torch.float32) for each in given))
    y, training, tones, mean, variance, channel, phase, drift, noise, variation = given
    gains = gain_arguments(
        channel, phase, drift if filters.tracks_drift else None, variation, cells
    )
    users = channel.shape[1]
    known = training, cells.training[:users], tones, cells.tones[:users], noise, y, mean, variance
    found = y.new_empty(variation.shape), noise.new_empty(*phase.shape, channel.shape[-1])
    native.call("moving_scores", variation.numel(), *gains, *native.packed(*known), *found)
    return found
