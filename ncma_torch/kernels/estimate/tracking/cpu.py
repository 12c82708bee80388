"""The native ``find_frequency`` and ``smooth_phase``, for single-precision CPU tensors."""

from typing import Any

import torch
from torch import Tensor

from ncma_torch.kernels import native
from ncma_torch.kernels.estimate.filters import Filters
from ncma_torch.kernels.estimate.steps import gradient_of
from ncma_torch.kernels.estimate.tracking import reference
from ncma_torch.kernels.frames.cells import Cells
from ncma_torch.kernels.registration import like


@native.or_twin(reference.find_frequency)
def find_frequency(*arguments: Any) -> Tensor:
    return _call("find_frequency", like(arguments[1]), *arguments)[0]


@native.or_twin(reference.smooth_phase)
def smooth_phase(*arguments: Any) -> Tensor:
    return _call("smooth_phase", like(arguments[0]), *arguments)[0]


@native.or_twin(gradient_of(reference.find_frequency))
def find_frequency_backward(grad: Tensor, *arguments: Any) -> list[Tensor]:
    return _call("find_frequency", [grad.contiguous(), *like(*arguments[:2])], *arguments)[1:]


@native.or_twin(gradient_of(reference.smooth_phase))
def smooth_phase_backward(grad: Tensor, *arguments: Any) -> list[Tensor]:
    return _call("smooth_phase", [grad.contiguous(), *like(*arguments[:2])], *arguments)[1:]


def _call(
    name: str,
    ends: list[Tensor],
    measured: Tensor,
    frequency: Tensor,
    cells: Cells,
    filters: Filters,
) -> list[Tensor]:
    """``ends`` has the result, or its gradient and then those of the inputs."""
    native.needs(measured.shape[:-1] == frequency.shape and measured.ndim == 3)
    native.needs(frequency.dtype == cells.times.dtype == torch.float32)
    native.needs(measured.dtype == torch.complex64)
    native.call(
        name,
        measured.numel() * len(filters.prior),
        *(values.flatten(0, 1) for values in native.packed(measured, frequency)),
        *(cells.times, cells.training_symbols, filters.trials, filters.step.item()),
        *(filters.decays, filters.prior),
        *(values.flatten(0, 1) for values in ends),
    )
    return ends
