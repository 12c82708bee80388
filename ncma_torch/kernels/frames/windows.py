"""From the samples of many frames to their subcarrier values."""

import math

import torch
from torch import Tensor

from ncma_torch.kernels.frames.cells import Cells
from ncma_torch.kernels.phasors import rotation

LARGEST = 1e12  # Squares and their sums must stay finite.


def centre(samples: Tensor, offset: Tensor) -> Tensor:
    """``samples - offset``, bounded, and with zeros for values that are not finite."""
    rails = torch.view_as_real((samples - offset).contiguous()).nan_to_num_(0, 0, 0)
    return torch.view_as_complex(rails.clamp_(-LARGEST, LARGEST))


def read_grid(
    samples: Tensor,
    row: Tensor,
    firsts: Tensor,
    frequency: Tensor,
    cells: Cells,
    offset: Tensor | None = None,
) -> Tensor:
    """Demodulate windows, without the DC offset of their frame.

    Args:
        samples: ``[rows, antennas, samples]``: clean, or raw with this DC ``offset``.
        row: ``[frames]``.
        firsts: ``[frames, symbols]``: the first sample of each window.
        frequency: ``[frames]`` in cycles per sample. It is undone within each window, which keeps
            the subcarriers apart; the turn from symbol to symbol stays.

    Returns:
        ``[frames, antennas, symbols, used subcarriers]``.
    """
    _, antennas, count = samples.shape
    size, device = cells.fft_size, samples.device
    lines = row[:, None] * antennas + torch.arange(antennas, device=device)
    places = lines[..., None] * count + firsts.clamp(0, count - size)[:, None]
    windows = samples.reshape(-1).unfold(0, size, 1).index_select(0, places.flatten())
    windows = windows.view(*places.shape, size)
    if offset is not None:
        windows = centre(windows, offset[row, :, None, None])
    times = torch.arange(size, device=device) - (size - 1) / 2
    turn = rotation(-2 * math.pi * frequency[:, None, None, None] * times)
    grid = torch.fft.fft((windows - windows.mean((-2, -1), keepdim=True)) * turn, norm="ortho")
    return columns(grid, cells.bins)


def columns(values: Tensor, places: Tensor) -> Tensor:
    """``values[..., places]``, but faster."""
    return values.gather(-1, places.expand(*values.shape[:-1], -1))
