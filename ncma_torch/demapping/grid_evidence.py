"""What a round of the grid demapper works out in every cell, and its sums over the grid.

The axes are n slots, u and v users, r antennas, t symbols and k subcarriers. A channel, and what
comes from it alone, has one symbol unless somebody moves.
"""

import torch
from torch import Tensor

from ncma_torch.demapping.distortion import Shapes
from ncma_torch.demapping.grid_doubt import Doubt, pairs
from ncma_torch.demapping.grid_frame import Frame, cell_turn
from ncma_torch.demapping.joint import Prior
from ncma_torch.demapping.noise import Noise, solve, whiten
from ncma_torch.demapping.soft_symbols import soft_symbols
from ncma_torch.kernels.contract import inner, squares, times
from ncma_torch.kernels.formula import formula
from ncma_torch.modulation.scheme import Scheme


def posterior(
    frame: Frame,
    channel: Tensor,
    turn: Tensor,
    received: Tensor,
    noise: Noise,
    spread: Tensor,
    scheme: Scheme,
    prior: Prior | None,
) -> tuple[Tensor, Doubt]:
    """The data symbols' mean, and what remains unsure of them. ``turn`` is of their cells."""
    channel, width = frame.on_data(channel), frame.data[2]
    matched = solve(channel, noise.variance[..., width], noise.interferer[..., width])
    spread = spread[:, frame.data[1]]
    combined = _combined(matched, received[frame.data], turn, spread)
    gram = _gram(matched, channel, turn, turn, spread)
    mean, covariance = soft_symbols(combined, gram, scheme, prior)
    return mean, Doubt(frame, turn, covariance, channel)


@formula("nurtk nrtk nutk nt")
def _combined(matched: Tensor, received: Tensor, turn: Tensor, spread: Tensor) -> Tensor:
    return inner(turn * (1 / spread[:, None, :, None]), _combine(matched, received))


@formula("nurtk nvrtk nutk nvtk nt")
def _gram(matched: Tensor, channel: Tensor, turn: Tensor, other: Tensor, spread: Tensor) -> Tensor:
    gram = inner(matched[:, :, None], channel[:, None], 3)
    return times(pairs(turn * (1 / spread[:, None, :, None]), other), gram)


@formula("nurtk nut nutk nutk nrtk nrtk")
def residuals(
    channel: Tensor,
    phase: Tensor,
    drift: Tensor,
    sent: Tensor,
    received: Tensor,
    undistorted: Tensor,
) -> tuple[Tensor, ...]:
    """The symbols times their phases, what they leave of each signal, and the users' power."""
    turned = times(cell_turn(phase, drift), sent)
    explained = _through(channel, turned)
    signal = squares(channel, 1, 3) / channel.shape[3]
    return turned, received - explained, undistorted - explained, signal


@formula("nurtk nrk nrk")
def matched_filters(channel: Tensor, variance: Tensor, interferer: Tensor) -> tuple[Tensor, ...]:
    """The conjugate of each user's matched filter, its gain, and each symbol's mean gain."""
    matched = solve(channel, variance, interferer)
    gain = inner(matched, channel, 2, real=True)
    return matched, gain, gain.mean(-1)


@formula("nurtk nut nutk nrtk nrtk nrk nrk nut nu nutk nutk")
def undistort(
    channel: Tensor,
    phase: Tensor,
    drift: Tensor,
    received: Tensor,
    raw: Tensor,
    variance: Tensor,
    interferer: Tensor,
    *distortion: Tensor,
) -> tuple[Tensor, ...]:
    """The signal and the residual without the distortion, and that residual's power over noise."""
    added = _through(channel, times(cell_turn(phase, drift), Shapes(*distortion).total()))
    residual = raw - added
    misfit = squares(whiten(residual[:, None], variance, interferer), 1, 2, 4)
    return received - added, residual, misfit / (raw.shape[1] * raw.shape[3])


@formula("nutk nurtk nrtk nutk nutk nutk")
def phase_sums(
    turned: Tensor, matched: Tensor, residual: Tensor, gain: Tensor, known: Tensor, data: Tensor
) -> tuple[Tensor, ...]:
    """Each symbol's score on its known cells and on its data, and then its energy on each."""
    scores = inner(turned, _combine(1j * matched, residual), real=True)
    energies = times(squares(turned), gain)
    return tuple(
        times(cells, values, 3) for values in (scores, energies) for cells in (known, data)
    )


@formula("nutk nrtk nu nu nutk nutk")
def channel_sums(
    turned: Tensor, residual: Tensor, worth: Tensor, step: Tensor, known: Tensor, data: Tensor
) -> tuple[Tensor, Tensor]:
    """Each subcarrier's score and energy. In them, data count ``step`` and ``worth`` times."""
    weighted = times(torch.addcmul(known, step[..., None, None], data), turned)
    energy = times(torch.addcmul(known, worth[..., None, None], data), squares(turned), 2)
    return inner(weighted[:, :, None], residual[:, None], 3), energy


def _combine(matched: Tensor, values: Tensor) -> Tensor:
    """Sum over the antennas: of a matched filter with ``[slots, antennas, t, k]``."""
    return inner(matched, values[:, None], 2)


def _through(channel: Tensor, turned: Tensor) -> Tensor:
    """Sum over the users: what the antennas receive of ``[slots, users, t, k]``."""
    return times(channel, turned[:, :, None], 1)
