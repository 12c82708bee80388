"""The native ``renew_channel`` and its gradient, for single-precision CPU tensors."""

from typing import Any

import torch
from torch import Tensor

from ncma_torch.kernels import native
from ncma_torch.kernels.estimate.filters import Filters
from ncma_torch.kernels.estimate.smoothing import reference
from ncma_torch.kernels.estimate.steps import gradient_of
from ncma_torch.kernels.frames.cells import Cells
from ncma_torch.kernels.registration import like


@native.or_twin(reference.renew_channel)
def renew_channel(*arguments: Any) -> Tensor:
    (result,) = like(arguments[0])
    _call([result], *arguments)
    return result


@native.or_twin(gradient_of(reference.renew_channel))
def renew_channel_backward(grad: Tensor, *arguments: Any) -> list[Tensor]:
    pulled = like(*arguments[:3])
    _call([grad.contiguous(), *pulled], *arguments)
    return pulled


def _call(
    ends: list[Tensor],
    channel: Tensor,
    score: Tensor,
    information: Tensor,
    cells: Cells,
    filters: Filters,
) -> None:
    native.needs(channel.shape == score.shape == information.shape and channel.ndim == 4)
    native.needs(channel.dtype == score.dtype == filters.middle.dtype == torch.complex64)
    native.needs(information.dtype == torch.float32)
    native.call(
        "renew_channel",
        channel.numel() * filters.bands.shape[1] // 8,
        *(values.flatten(0, 1) for values in native.packed(channel, score, information)),
        *(cells.subcarriers, filters.real_bases, filters.bands[:, 0].contiguous()),
        *(filters.shapes, filters.beyond, filters.outer, filters.middle),
        *(values.flatten(0, 1) for values in ends),
    )
