"""The native estimation, for single-precision CPU tensors without shared pilots."""

from typing import Any

import torch
from torch import Tensor

from ncma_torch.kernels import native
from ncma_torch.kernels.estimate import reference
from ncma_torch.kernels.estimate.filters import Filters
from ncma_torch.kernels.frames.cells import Cells
from ncma_torch.kernels.frames.cpu import can_read, frame_arguments


@native.or_twin(reference.estimate, torch.complex64)
def estimate(*arguments: Any) -> tuple[Tensor, ...]:
    *frames, present, cell_tables, filter_tables, shared = arguments
    cells, filters, users = Cells(*cell_tables), Filters(*filter_tables), present.shape[1]
    native.needs(not shared and can_read(cells))
    found = reference.new_outputs(frames[0], present, cells)
    native.call(
        "estimate",
        found[0].numel(),
        *frame_arguments(frames, cells, cells.starts.shape[0], users),
        present.contiguous(),
        *(cells.data, cells.pilots, cells.subcarriers, cells.energy[:users], cells.tones[:users]),
        *(filters.real_bases, filters.bands[:, 0].contiguous(), filters.shapes, filters.beyond),
        *(filters.outer, filters.middle),
        *(filters.trials, filters.step.item(), filters.decays, filters.prior, filters.drifts),
        *found,
    )
    return found
