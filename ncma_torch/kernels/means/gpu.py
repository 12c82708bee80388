"""Launches the Triton soft symbols, for single precision."""

import torch
from torch import Tensor

from ncma_torch.kernels import gpu
from ncma_torch.kernels.means import reference

_TILE = 2048
_MOST_CELLS = 256


@gpu.or_twin(reference.mean_symbols)
def mean_symbols(llr: Tensor, points: Tensor, user_streams: list[int]) -> tuple[Tensor, Tensor]:
    labels = max(4, 1 << max(user_streams))
    gpu.needs(llr.dtype == torch.float32 and labels <= _TILE)
    shape, flat = (len(llr), len(user_streams), *llr.shape[2:]), llr.flatten(2)
    mean, variance = points.new_empty(shape), llr.new_empty(shape)
    together = min(_MOST_CELLS, _TILE // labels)
    if mean.numel():
        gpu.launch(
            "means.gpu_kernel.mean_symbols",
            len(llr) * -(-flat.shape[2] // together),
            *(flat, gpu.rails(points.contiguous()), gpu.on_device(tuple(user_streams), llr.device)),
            *(gpu.rails(mean), variance, len(user_streams), flat.shape[2], *flat.stride()),
            LABELS=labels,
            CELLS=together,
        )
    return mean, variance
