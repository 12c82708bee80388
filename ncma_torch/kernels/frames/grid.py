"""A frame's known cells and its data on one grid."""

import torch
from torch import Tensor

from ncma_torch.kernels.frames.cells import Cells


class Grid:
    """Training, pilots and data on one grid of symbols, with the data subcarriers first.

    Args:
        y: ``[slots, antennas, data symbols, data subcarriers]``.

    Attributes:
        received: ``[slots, antennas, symbols, used]``.
        data: the index of the data cells in such a grid.
    """

    def __init__(self, y: Tensor, training: Tensor, tones: Tensor, cells: Cells) -> None:
        self._cells = cells
        self.data = (..., slice(cells.training_symbols, None), slice(y.shape[-1]))
        self.received = torch.cat([self.columns(training), torch.cat([y, tones], -1)], -2)

    def columns(self, ascending: Tensor) -> Tensor:
        """From ascending subcarriers to this grid's order."""
        return ascending.gather(-1, self._cells.order.expand_as(ascending))

    def ascending(self, columns: Tensor) -> Tensor:
        return columns.gather(-1, self._cells.ranks.expand_as(columns))

    def on_data(self, values: Tensor) -> Tensor:
        """The data cells of ``[..., symbols or 1, used]``."""
        return values[..., self.data[2]] if values.shape[-2] == 1 else values[self.data]

    def sent(self, symbols: Tensor) -> Tensor:
        """``[slots, users, symbols, used]``: the known cells around these data symbols."""
        grid = self._cells.known[: symbols.shape[1]].repeat(len(symbols), 1, 1, 1)
        grid[self.data] = symbols
        return grid

    def in_order(self, turn: Tensor) -> Tensor:
        """``columns`` of what may be the same on all subcarriers, and then has only one."""
        return turn if turn.shape[-1] == 1 else self.columns(turn)
