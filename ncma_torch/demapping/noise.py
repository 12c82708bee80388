"""Noise that is white but for one interferer: its whitening filter, and its inverse."""

from dataclasses import dataclass

from torch import Tensor

from ncma_torch.kernels.contract import inner, squares, times
from ncma_torch.kernels.formula import formula
from ncma_torch.ofdm.modulator import TINY, power


@dataclass(frozen=True)
class Noise:
    """On each subcarrier, ``diag(variance) + interferer interfererᴴ``.

    Both are ``[slots, antennas, subcarriers]``. The values to whiten are
    ``[slots, antennas, symbols, subcarriers]``, and may have an axis of users after the slots.
    """

    variance: Tensor
    interferer: Tensor

    def whiten(self, values: Tensor) -> Tensor:
        if values.ndim == 4:
            return self.whiten(values[:, None]).squeeze(1)
        return whiten(values, self.variance, self.interferer)


@formula("nurtk nrk nrk")
def whiten(values: Tensor, variance: Tensor, interferer: Tensor) -> Tensor:
    scale = variance.rsqrt()[:, None, :, None]
    direction = times(scale, interferer[:, None, :, None])
    root = (1 + squares(direction, 2)[:, :, None]).sqrt()
    along = inner(times(scale / (root * (1 + root)), direction), values, 2)
    return times(scale, values) - times(direction, along[:, :, None])


@formula("nurtk nrk nrk")
def solve(values: Tensor, variance: Tensor, interferer: Tensor) -> Tensor:
    """The inverse of the covariance, times ``values``."""
    weighted, total = (part[:, None, :, None] for part in _parts(variance, interferer))
    along = inner(weighted, values, 2)[:, :, None]
    return times(1 / variance[:, None, :, None], values) - times(weighted * (1 / total), along)


def precision(variance: Tensor, interferer: Tensor) -> Tensor:
    """The diagonal of the covariance's inverse, kept off zero."""
    weighted, total = _parts(variance, interferer)
    return (1.0001 / variance - power(weighted) / total).clamp(min=TINY)


def _parts(variance: Tensor, interferer: Tensor) -> tuple[Tensor, Tensor]:
    total = 1 + (power(interferer) / variance).sum(1, keepdim=True)
    return interferer * (1 / variance), total
