"""Noise whose covariance over the antennas is learned from what a frame leaves unexplained."""

import torch
from torch import Tensor, nn

from ncma_torch._constants import identity
from ncma_torch.demapping.grid_frame import Frame
from ncma_torch.demapping.layers import Filter
from ncma_torch.demapping.noise import Noise
from ncma_torch.kernels.contract import inner, squares, times
from ncma_torch.kernels.formula import formula
from ncma_torch.kernels.network.reference import squash
from ncma_torch.ofdm.modulator import TINY, power


class InterferenceSpotter(nn.Module):
    """Finds the direction that an interferer comes from, and its power on each subcarrier."""

    def __init__(self, width: int, generator: torch.Generator) -> None:
        super().__init__()
        self.network = Filter([9, width, width, 2], 5, generator)
        self.gate = nn.Parameter(torch.zeros(()))

    def forward(
        self, frame: Frame, residual: Tensor, doubt: Tensor, given: Tensor, signal: Tensor
    ) -> Noise:
        """Untrained, the noise that was given.

        Args:
            residual: ``[slots, antennas, symbols, used]``.
            doubt: ``[slots, antennas, antennas, used]``: what uncertain symbols add to its squares.
            given: the front end's variance, ``[slots, antennas, used]``.
            signal: all users' received power, in the same shape.
        """
        floor, antennas = given.amin(-1, keepdim=True), given.shape[1]
        eye = identity(antennas, given.dtype, given.device)[None]
        parts = _mean_squares(residual, residual, doubt)
        covariance, total, loudest = _covariance(*parts, floor, floor, eye)
        direction = _principal(loudest.detach())
        trained = _power_along(direction, floor, residual[:, :, : frame.data[1].start])
        along, *levels, evenness = _levels(
            covariance, direction, direction, total, trained, given, floor, signal, antennas
        )
        features = [*levels, levels[0].max(-1, keepdim=True).values, evenness]
        stacked = frame.ascending(torch.stack(torch.broadcast_tensors(*features), 1))
        level, share = frame.columns(self.network(stacked, 8)).unbind(1)
        return Noise(*_noise(level, share, along, given, floor, direction, self.gate))


@formula("nrtk nstk nrsk")
def _mean_squares(residual: Tensor, again: Tensor, doubt: Tensor) -> tuple[Tensor, Tensor]:
    symbols = residual.shape[2]
    return inner(again[:, None], residual[:, :, None], 3) / symbols, doubt / symbols


@formula("nrsk nrsk nrk nsk nrs")
def _covariance(
    seen: Tensor, doubt: Tensor, floor: Tensor, again: Tensor, eye: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """In units of the noise floor. Also its trace, and its sum over the loud subcarriers."""
    covariance = (seen + doubt) * (floor.rsqrt()[:, :, None] * again.rsqrt()[:, None])
    total = inner(eye[..., None], covariance, 1, 2, real=True)
    loud = (total / floor.shape[1] - 1.3).clamp(min=0) + 1e-3
    return covariance, total, times(loud[:, None, None], covariance, 3)


def _principal(matrix: Tensor) -> Tensor:
    """The strongest eigenvector ``[slots, size, 1]`` of Hermitian matrices, by squaring."""
    for _ in range(4):
        matrix = _squared(matrix, matrix, matrix.diagonal(0, 1, 2).real)
    column = matrix.diagonal(0, 1, 2).real.argmax(-1)[:, None, None].expand(-1, matrix.shape[1], 1)
    return _normalised(matrix.gather(2, column))


@formula("nrx nxs nx")
def _squared(matrix: Tensor, again: Tensor, diagonal: Tensor) -> Tensor:
    scale = 1 / (diagonal.sum(-1)[:, None, None] + TINY)
    return times((matrix * scale)[..., None], (again * scale)[:, None], 2)


@formula("nrk")
def _normalised(vector: Tensor) -> Tensor:
    return vector * (power(vector).sum(1, keepdim=True) + TINY).rsqrt()


@formula("nrk nrk nrtk")
def _power_along(direction: Tensor, floor: Tensor, values: Tensor) -> Tensor:
    along = inner((direction * floor.rsqrt())[..., None], values, 1)
    return squares(along, 1) / values.shape[2]


@formula("nrsk nrk nsk nk nk nrk nrk nrk")
def _levels(
    covariance: Tensor,
    direction: Tensor,
    again: Tensor,
    total: Tensor,
    trained: Tensor,
    given: Tensor,
    floor: Tensor,
    signal: Tensor,
    antennas: int,
) -> tuple[Tensor, ...]:
    """The power along the direction; five log powers; the means of two; ``1 / antennas``."""
    along = inner(direction[:, :, None] * again.conj()[:, None], covariance, 1, 2, real=True)
    across = (total - along) / max(antennas - 1, 1) + (antennas == 1)
    levels = [along, across, trained, (given / floor).mean(1), 1 + (signal / floor).mean(1)]
    logs = [level.clamp(min=0.05).log() for level in levels]
    means = (log.mean(-1, keepdim=True).expand_as(log) for log in logs[:2])
    return along, *logs, *means, 0 * total.detach() + 1 / antennas


@formula("nk nk nk nrk nrk nrk n")
def _noise(
    level: Tensor,
    share: Tensor,
    along: Tensor,
    given: Tensor,
    floor: Tensor,
    direction: Tensor,
    gate: Tensor,
) -> tuple[Tensor, Tensor]:
    # The gate's gradient passes its limits, so that it cannot get stuck at one.
    gate = 4 * gate + ((4 * gate).clamp(0, 1) - 4 * gate).detach()
    variance = (1 - gate) * given + gate * floor * squash(level, 5).exp()[:, None]
    excess = gate * along * torch.sigmoid(2 * share + 2 * (along.clamp(min=0.05).log() - 1))
    return variance, direction * (floor * (excess[:, None] + 1e-6)).sqrt()
