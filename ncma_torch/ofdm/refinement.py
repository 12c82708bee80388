"""Estimating channel and phase again, once the data symbols are partly known."""

from dataclasses import replace

import torch
from torch import Tensor

from ncma_torch.kernels.estimate import tracking
from ncma_torch.kernels.estimate.noise import estimate_noise
from ncma_torch.kernels.estimate.smoothing import smooth_channel
from ncma_torch.ofdm.cells import cells_of
from ncma_torch.ofdm.estimation import observe
from ncma_torch.ofdm.filters import filters_of
from ncma_torch.ofdm.modulator import TINY, power
from ncma_torch.ofdm.observation import Observation, Pilots


class WholeFrame:
    """Training, pilots and data on one grid of symbols, with the data subcarriers first.

    Attributes:
        received: ``[slots, antennas, symbols, used]``.
        subcarriers: the number of each column.
        data: the index of the data cells in such a grid.
    """

    def __init__(self, y: Tensor, pilots: Pilots) -> None:
        self.layout = layout = pilots.layout
        cells, users = cells_of(layout, y.dtype, y.device), pilots.channel.shape[1]
        self._cells, self._order = cells, torch.cat([cells.data, cells.pilots])
        self._filters = filters_of(layout, y.dtype, y.device)
        self._ascending = self._order.argsort()
        self.subcarriers = layout.data_subcarriers + layout.pilot_subcarriers
        self.data = (..., slice(pilots.training.shape[-2], None), slice(y.shape[-2]))
        below = torch.cat([y.permute(0, 3, 1, 2), pilots.tones], -1)
        self.received = torch.cat([self.columns(pilots.training), below], -2)
        tones = torch.nn.functional.pad(cells.tones[:users], (y.shape[-2], 0))
        self._known = torch.cat([self.columns(cells.training[:users]), tones], -2)

    def columns(self, ascending: Tensor) -> Tensor:
        """From ascending subcarriers to this grid's order."""
        return ascending.gather(-1, self._order.expand_as(ascending))

    def ascending(self, columns: Tensor) -> Tensor:
        return columns.gather(-1, self._ascending.expand_as(columns))

    def sent(self, symbols: Tensor) -> Tensor:
        """``[slots, users, symbols, used]``: the known cells around these data symbols."""
        grid = self._known.repeat(len(symbols), 1, 1, 1)
        grid[self.data] = symbols
        return grid

    def turn(self, pilots: Pilots) -> Tensor:
        """Each user's phase in each cell: ``[slots, users, symbols, used or 1]``."""
        if not self._filters.tracks_drift:
            return pilots.phase[..., None]
        times, numbers = self._cells.times, self._cells.subcarriers[self._order]
        drift = tracking.drift_turn(pilots.drift, times, numbers, self.layout.fft_size)
        return pilots.phase[..., None] * drift

    def residual(self, channel: Tensor, turned: Tensor, received: Tensor | None = None) -> Tensor:
        """What is left once the users' symbols, times their phases, are taken out."""
        left = self.received if received is None else received
        for user in range(channel.shape[1]):
            left = torch.addcmul(left, channel[:, user, :, None], turned[:, user, None], value=-1)
        return left

    def new_channel(self, pilots: Pilots, score: Tensor, information: Tensor) -> Tensor:
        """From ``Σ conj(x) residual / noise_var`` and ``Σ |x|² / noise_var`` over the symbols."""
        information = self.ascending(information) + TINY
        raw = pilots.channel + self.ascending(score) / information
        present = (pilots.channel != 0).any(-1, keepdim=True)
        tables = self._cells, self._filters
        return smooth_channel(raw, information, *tables, pilots.channel, 2) * present


def new_phase(pilots: Pilots, score: Tensor, information: Tensor) -> Pilots:
    """From each symbol's ``Im Σ conj(h x) residual / noise_var`` and ``Σ |h x|² / noise_var``."""
    measured = pilots.phase * torch.complex(information, score)
    kind = pilots.layout, measured.dtype, measured.device
    tables = cells_of(*kind), filters_of(*kind)
    frequency = tracking.find_frequency(measured, pilots.frequency_offset, *tables)
    phase = tracking.smooth_phase(measured, frequency, *tables)
    return replace(pilots, phase=phase, frequency_offset=frequency)


def estimate_again(observation: Observation, mean: Tensor, variance: Tensor) -> Observation:
    """Phase, channel and noise from the whole frame, given soft symbols ``[slots, users, ...]``."""
    pilots = observation.pilots
    assert pilots is not None
    frame = WholeFrame(observation.y, pilots)
    channel, precision = frame.columns(pilots.channel), 1 / frame.columns(pilots.noise_var)
    turned = frame.sent(mean) * frame.turn(pilots)
    residual, energy = frame.residual(channel, turned), power(turned)
    gain = (power(channel) * precision[:, None]).sum(2)
    # A cell counts for less, the more of its residual is due to symbols that are still unsure.
    weight = torch.ones_like(energy[:, 0])
    weight[frame.data] = 1 / (1 + (variance * gain[:, :, None, : variance.shape[-1]]).sum(1))
    energy, weighted = energy * weight[:, None], (residual * weight[:, None])[:, None]

    cross = turned.conj()[:, :, None] * weighted
    score = (cross @ (channel.conj() * precision[:, None])[..., None]).sum((2, 4))
    renewed = new_phase(pilots, score.imag, (energy @ gain[..., None])[..., 0])
    information = energy.sum(2)[:, :, None] * precision[:, None]
    channel = frame.new_channel(pilots, cross.sum(3) * precision[:, None], information)
    errors = (power(residual) * weight[:, None]).sum(2) / weight.sum(1, keepdim=True)
    level = power(pilots.training).mean((1, 2, 3))
    noise = estimate_noise(frame.ascending(errors), residual.shape[2] // 2, level)
    return observe(
        observation.y, replace(renewed, channel=channel, noise_var=noise), observation.cover
    )
