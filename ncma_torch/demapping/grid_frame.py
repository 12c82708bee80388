"""A frame as the grid demapper's rounds share it."""

from dataclasses import replace

import torch
from torch import Tensor

from ncma_torch.kernels.contract import times
from ncma_torch.ofdm.observation import Pilots, motion_in
from ncma_torch.ofdm.whole_frame import WholeFrame


class Frame(WholeFrame):
    """It works out once what no round changes: the clocks' drift, and any motion.

    Attributes:
        drift: ``[slots, users, symbols, used or 1]``: each cell's turn beyond its symbol's phase.
    """

    def __init__(self, y: Tensor, pilots: Pilots) -> None:
        super().__init__(y, pilots)
        motion = motion_in(pilots)
        self._variation = None if motion is None else self.columns(motion.variation)
        self.drift = self.turn(replace(pilots, phase=torch.ones_like(pilots.phase)))

    def data_turn(self, pilots: Pilots) -> Tensor:
        """``turn`` on the data cells."""
        return cell_turn(pilots.phase[..., self.data[1]], self.drift[self.data])

    def gains(self, pilots: Pilots) -> Tensor:
        channel = self.columns(pilots.channel[..., None, :])
        return channel if self._variation is None else channel + self._variation


def cell_turn(phase: Tensor, drift: Tensor) -> Tensor:
    """Formulas take these two, since a gradient of their product would be as large as the grid."""
    return times(phase[..., None], drift)
