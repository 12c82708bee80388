"""The native ``still_scores``, for single-precision CPU tensors."""

from typing import Any

import torch
from torch import Tensor

from ncma_torch.kernels import native
from ncma_torch.kernels.refine import reference


@native.or_twin(reference.still_scores, torch.complex64)
def still_scores(*arguments: Any) -> tuple[Tensor, ...]:
    *given, cells, filters = arguments
    native.needs(all(each.dtype in (torch.complex64, torch.float32) for each in given))
    channel, phase, _, noise = given[-4:]
    found = [each.new_empty(each.shape) for each in (phase, channel, channel.real, noise)]
    found.append(noise.new_empty(len(noise)))
    tables = cells.known[: phase.shape[1]], cells.times, cells.subcarriers, cells.order
    drift_scale = filters.tracks_drift / cells.fft_size
    inputs = native.packed(*given, *tables)
    native.call("still_scores", 4 * given[0].numel(), *inputs, drift_scale, *found)
    return tuple(found)
