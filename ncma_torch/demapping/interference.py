"""Noise whose covariance over the antennas is learned from what a frame leaves unexplained."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from ncma_torch.demapping.layers import Filter, squash
from ncma_torch.kernels.contract import inner, squares, times
from ncma_torch.ofdm.modulator import TINY, power
from ncma_torch.ofdm.refinement import WholeFrame


@dataclass(frozen=True)
class Noise:
    """On each subcarrier, ``diag(variance) + interferer interfererᴴ``.

    Both are ``[slots, antennas, subcarriers]``; the methods' values have one more axis, third.
    """

    variance: Tensor
    interferer: Tensor

    def whiten(self, values: Tensor) -> Tensor:
        scale = self.variance.rsqrt()[:, :, None]
        direction = times(scale, self.interferer[:, :, None])
        root = (1 + squares(direction, 1)[:, None]).sqrt()
        along = inner(times(scale / (root * (1 + root)), direction), values, 1)
        return times(scale, values) - times(direction, along[:, None])

    def solve(self, values: Tensor) -> Tensor:
        """The inverse of the covariance, times ``values``."""
        weighted, total = (part[:, :, None] for part in self._parts())
        along = inner(weighted, values, 1)[:, None]
        return times(1 / self.variance[:, :, None], values) - times(weighted * (1 / total), along)

    def precision(self) -> Tensor:
        """The diagonal of that inverse, kept off zero."""
        weighted, total = self._parts()
        return (1.0001 / self.variance - power(weighted) / total).clamp(min=TINY)

    def _parts(self) -> tuple[Tensor, Tensor]:
        total = 1 + (power(self.interferer) / self.variance).sum(1, keepdim=True)
        return self.interferer * (1 / self.variance), total


class InterferenceSpotter(nn.Module):
    """Finds the direction that an interferer comes from, and its power on each subcarrier."""

    def __init__(self, width: int, generator: torch.Generator) -> None:
        super().__init__()
        self.network = Filter([9, width, width, 2], 5, generator)
        self.gate = nn.Parameter(torch.zeros(()))

    def forward(
        self, frame: WholeFrame, residual: Tensor, doubt: Tensor, given: Tensor, signal: Tensor
    ) -> Noise:
        """Untrained, the noise that was given.

        Args:
            residual: ``[slots, antennas, symbols, used]``.
            doubt: ``[slots, antennas, antennas, used]``: what uncertain symbols add to its squares.
            given: the front end's variance, ``[slots, antennas, used]``.
            signal: all users' received power, in the same shape.
        """
        floor, antennas = given.amin(-1, keepdim=True), given.shape[1]
        scale, known = floor.rsqrt(), frame.data[1].start
        covariance = inner(residual[:, None], residual[:, :, None], 3) + doubt
        covariance = covariance * (scale[:, None] * scale[:, :, None] / residual.shape[2])
        total = covariance.diagonal(0, 1, 2).real.sum(-1)
        with torch.no_grad():
            loud = (total / antennas - 1.3).relu() + 1e-3
            direction = _principal((covariance * loud[:, None, None]).sum(-1))
        along = inner((direction * direction.mH)[..., None], covariance, 1, 2, real=True)
        trained = (
            squares(inner((direction * scale)[..., None], residual[:, :, :known], 1), 1) / known
        )
        across = (total - along) / max(antennas - 1, 1) + (antennas == 1)
        levels = [along, across, trained, (given / floor).mean(1), 1 + (signal / floor).mean(1)]
        local = frame.ascending(torch.stack(levels, 1)).clamp(min=0.05).log()
        overall = [
            local[:, :2].mean(-1),
            local[:, 0].amax(-1, keepdim=True),
            local[:, :1, 0] * 0 + 1 / antennas,
        ]
        features = torch.cat(
            [local, torch.cat(overall, 1)[..., None].expand(-1, -1, local.shape[-1])], 1
        )
        level, share = frame.columns(self.network(squash(features, 8))).unbind(1)

        # The gate's gradient passes its limits, so that it cannot get stuck at one.
        gate = 4 * self.gate + ((4 * self.gate).clamp(0, 1) - 4 * self.gate).detach()
        variance = (1 - gate) * given + gate * floor * squash(level, 5).exp()[:, None]
        excess = gate * along * torch.sigmoid(2 * share + 2 * (along.clamp(min=0.05).log() - 1))
        return Noise(variance, direction * (floor * (excess[:, None] + 1e-6)).sqrt())


def _principal(matrix: Tensor) -> Tensor:
    """The strongest eigenvector ``[slots, size, 1]`` of Hermitian matrices, by squaring."""
    for _ in range(4):
        matrix = matrix / (matrix.diagonal(0, 1, 2).real.sum(-1)[:, None, None] + TINY)
        matrix = matrix @ matrix
    column = matrix.diagonal(0, 1, 2).real.argmax(-1)[:, None, None].expand(-1, matrix.shape[1], 1)
    vector = matrix.gather(2, column)
    return vector * (power(vector).sum(1, keepdim=True) + TINY).rsqrt()
