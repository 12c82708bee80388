"""A whole frame, with its training and pilots, as the grid demapper's rounds share it."""

import torch
from torch import Tensor

from ncma_torch.kernels.contract import times
from ncma_torch.kernels.estimate import tracking
from ncma_torch.kernels.estimate.smoothing import renew_channel
from ncma_torch.kernels.frames.grid import Grid
from ncma_torch.ofdm.cells import cells_of
from ncma_torch.ofdm.filters import filters_for
from ncma_torch.ofdm.modulator import TINY
from ncma_torch.ofdm.observation import Pilots, motion_in


class Frame(Grid):
    """It works out once what no round changes: the clocks' drift, and any motion.

    Attributes:
        subcarriers: the number of each column.
        drift: ``[slots, users, symbols, used or 1]``: each cell's turn beyond its symbol's phase.
    """

    def __init__(self, y: Tensor, pilots: Pilots) -> None:
        self.layout = layout = pilots.layout
        self.subcarriers = layout.data_subcarriers + layout.pilot_subcarriers
        self._tables = cells_of(layout, y.dtype, y.device), filters_for(pilots)
        super().__init__(y.permute(0, 3, 1, 2), pilots.training, pilots.tones, self._tables[0])
        motion = motion_in(pilots)
        self._variation = None if motion is None else self.columns(motion.variation)
        turn = tracking.cell_turn(torch.ones_like(pilots.phase), pilots.drift, *self._tables)
        self.drift = self.in_order(turn)

    def data_turn(self, pilots: Pilots) -> Tensor:
        """Each user's phase in each data cell."""
        return cell_turn(pilots.phase[..., self.data[1]], self.drift[self.data])

    def gains(self, pilots: Pilots) -> Tensor:
        """The channels without that phase: ``[slots, users, antennas, symbols or 1, used]``."""
        channel = self.columns(pilots.channel[..., None, :])
        return channel if self._variation is None else channel + self._variation

    def new_channel(self, pilots: Pilots, score: Tensor, information: Tensor) -> Tensor:
        """From ``Σ conj(x) residual / noise_var`` and ``Σ |x|² / noise_var`` over the symbols."""
        evidence = self.ascending(score), self.ascending(information) + TINY
        return renew_channel(pilots.channel, *evidence, *self._tables)


def cell_turn(phase: Tensor, drift: Tensor) -> Tensor:
    """Formulas take these two, since a gradient of their product would be as large as the grid."""
    return times(phase[..., None], drift)
