"""The native ``data_channel``, and how C kernels take a finished estimate."""

from typing import Any

import torch
from torch import Tensor

from ncma_torch.kernels import native
from ncma_torch.kernels.estimate.filters import Filters
from ncma_torch.kernels.estimate.gains import reference
from ncma_torch.kernels.frames.cells import Cells


def gain_arguments(
    channel: Tensor, phase: Tensor, drift: Tensor | None, variation: Tensor | None, cells: Cells
) -> list[Any]:
    """Those of ``borrow_gains`` in native/estimated.c."""
    arguments = [channel.contiguous(), cells.subcarriers, cells.fft_size, cells.times]
    arguments += [cells.training_symbols, cells.data, cells.pilots, phase.contiguous()]
    for optional in drift, variation:
        arguments += [False] if optional is None else [True, optional.contiguous()]
    return arguments


@native.or_twin(reference.data_channel, torch.complex64)
def data_channel(
    channel: Tensor,
    phase: Tensor,
    drift: Tensor,
    variation: Tensor | None,
    cells: Cells,
    filters: Filters,
) -> Tensor:
    h = channel.new_empty(*channel.shape[:3], cells.tones.shape[1], len(cells.data))
    given = channel, phase, drift if filters.tracks_drift else None, variation
    native.call("data_channel", h.numel(), *gain_arguments(*given, cells), h)
    return h
