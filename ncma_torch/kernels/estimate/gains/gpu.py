"""Launches the Triton kernel for the gains of the data cells."""

from torch import Tensor

from ncma_torch.kernels import gpu
from ncma_torch.kernels.estimate.filters import Filters
from ncma_torch.kernels.estimate.tracking.gpu import drift_scale
from ncma_torch.kernels.frames.cells import Cells
from ncma_torch.kernels.frames.gpu import dense

_CELLS = 256


def data_channel(
    channel: Tensor,
    phase: Tensor,
    drift: Tensor,
    variation: Tensor | None,
    cells: Cells,
    filters: Filters,
) -> Tensor:
    (frames, users, antennas, used), known = channel.shape, cells.training_symbols
    symbols, data = len(cells.times), len(cells.data)
    gpu.needs(drift.shape == (frames, users) and phase.shape == (frames, users, symbols))
    gpu.needs(variation is None or variation.shape == (frames, users, antennas, symbols, used))
    h = channel.new_empty(frames, users, antennas, symbols - known, data)
    gpu.launch(
        "estimate.gains.gpu_kernel.data_channel",
        frames * users * -(-(symbols - known) * data // _CELLS),
        *map(dense, (channel, phase, drift, cells.times, cells.subcarriers, cells.data, h)),
        None if variation is None else dense(variation),
        *(antennas, known, symbols, used, data, drift_scale(cells, filters)),
        CELLS=_CELLS,
    )
    return h
