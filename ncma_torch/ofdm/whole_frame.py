"""The grid of a whole frame, with the estimates that belong to it."""

from torch import Tensor

from ncma_torch.kernels.estimate.smoothing import renew_channel
from ncma_torch.kernels.estimate.tracking import cell_turn
from ncma_torch.kernels.frames.grid import Grid
from ncma_torch.ofdm.cells import cells_of
from ncma_torch.ofdm.filters import filters_for
from ncma_torch.ofdm.modulator import TINY
from ncma_torch.ofdm.observation import Pilots, motion_in


class WholeFrame(Grid):
    """The grid of an observation's ``y`` and its pilots.

    Attributes:
        subcarriers: the number of each column.
    """

    def __init__(self, y: Tensor, pilots: Pilots) -> None:
        self.layout = layout = pilots.layout
        self.subcarriers = layout.data_subcarriers + layout.pilot_subcarriers
        self._tables = cells_of(layout, y.dtype, y.device), filters_for(pilots)
        super().__init__(y.permute(0, 3, 1, 2), pilots.training, pilots.tones, self._tables[0])

    def turn(self, pilots: Pilots) -> Tensor:
        """Each user's phase in each cell: ``[slots, users, symbols, used or 1]``."""
        return self.in_order(cell_turn(pilots.phase, pilots.drift, *self._tables))

    def gains(self, pilots: Pilots) -> Tensor:
        """The channels without that phase: ``[slots, users, antennas, symbols or 1, used]``."""
        channel, motion = pilots.channel[..., None, :], motion_in(pilots)
        return self.columns(channel if motion is None else channel + motion.variation)

    def new_channel(self, pilots: Pilots, score: Tensor, information: Tensor) -> Tensor:
        """From ``Σ conj(x) residual / noise_var`` and ``Σ |x|² / noise_var`` over the symbols."""
        evidence = self.ascending(score), self.ascending(information) + TINY
        return renew_channel(pilots.channel, *evidence, *self._tables)
