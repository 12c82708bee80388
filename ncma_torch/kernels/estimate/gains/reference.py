"""From channel, phase and drift to the gain of each data cell, in plain torch."""

from torch import Tensor

from ncma_torch.kernels.estimate import tracking
from ncma_torch.kernels.estimate.filters import Filters
from ncma_torch.kernels.frames.cells import Cells
from ncma_torch.kernels.frames.windows import columns


def data_channel(
    channel: Tensor,
    phase: Tensor,
    drift: Tensor,
    variation: Tensor | None,
    cells: Cells,
    filters: Filters,
) -> Tensor:
    """The gain of each data cell: ``[frames, users, antennas, data symbols, data subcarriers]``."""
    turn = phase[..., cells.training_symbols :, None]
    if filters.tracks_drift:
        times, numbers = cells.times[cells.training_symbols :], cells.subcarriers[cells.data]
        turn = turn * tracking.drift_turn(drift, times, numbers, cells.fft_size)
    gains = columns(channel, cells.data)[..., None, :]
    if variation is not None:
        gains = gains + columns(variation[..., cells.training_symbols :, :], cells.data)
    return turn[:, :, None] * gains
