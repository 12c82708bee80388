"""The native estimation, for single-precision CPU tensors without drift or shared pilots."""

from collections.abc import Sequence

from torch import Tensor

from ncma_torch.kernels import native
from ncma_torch.kernels.estimate import reference
from ncma_torch.kernels.estimate.filters import Filters
from ncma_torch.kernels.frames.cells import Cells
from ncma_torch.kernels.frames.cpu import can_read_frames, frame_arguments


def estimate(
    samples: Tensor,
    offset: Tensor,
    row: Tensor,
    start: Tensor,
    common: Tensor,
    present: Tensor,
    cell_tables: Sequence[Tensor],
    filter_tables: Sequence[Tensor],
    shared: bool,
) -> tuple[Tensor, ...]:
    cells, filters = Cells(*cell_tables), Filters(*filter_tables)
    frames, users = (samples, offset, row, start, common), present.shape[1]
    if shared or filters.tracks_drift or not can_read_frames(samples, cells):
        return reference.estimate(*frames, present, cells, filters, shared)
    *found, drift, noise = reference.new_outputs(samples, present, cells)
    native.call(
        "estimate",
        found[0].numel(),
        *frame_arguments(*frames, cells, cells.starts.shape[0], users),
        present.contiguous(),
        *(cells.data, cells.pilots, cells.subcarriers, cells.energy[:users], cells.tones[:users]),
        *(filters.real_bases, filters.shapes, filters.trials, filters.step.item()),
        *(filters.real_memories, filters.prior),
        *found,
        noise,
    )
    return *found, drift, noise
