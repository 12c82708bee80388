"""Channel estimates across subcarriers, using a delay spread that is found from the data."""

import torch
from torch import Tensor

from ncma_torch.kernels.estimate.filters import Filters
from ncma_torch.kernels.frames.cells import Cells
from ncma_torch.kernels.frames.windows import columns
from ncma_torch.kernels.phasors import TINY, angle, power, rotation

MOST_WEIGHT = 1.3
LEAST_SIGNAL = 0.01  # That a filter assumes, over the error.
LOUD = 1.5  # Outer polynomials with so many times the error of their input may hold a path.
QUIETER = 1.2  # By so much another centre must lower them.


def smooth_channel(
    raw: Tensor,
    precision: Tensor,
    cells: Cells,
    filters: Filters,
    guess: Tensor | None = None,
    rounds: int = 1,
) -> Tensor:
    """A Wiener filter for each user, on orthonormal polynomials over bands of subcarriers.

    Once the mean delay is taken out, a path needs the more of them the farther off it is. The last
    ones lie beyond the prefix, so they show the error of ``raw``; the rest show the spread.
    A weak path at the far end of the prefix hardly moves the mean, so the middle of the prefix
    is taken out instead if that leaves clearly less in the outer polynomials.
    All bands share the delay and the spread, and their width keeps the work linear.

    Args:
        raw: ``[frames, users, antennas, subcarriers]`` least-squares estimates.
        precision: one over the error variance of each; it broadcasts to ``raw``.
        guess: an earlier estimate. Each round fills in what is not trusted from the one before;
            without a guess, such values are only turned down.
    """
    numbers = cells.subcarriers
    weight = (precision / precision.mean(-1, keepdim=True)).clamp(max=MOST_WEIGHT)
    if guess is None:
        snr = precision * (weight * power(raw)).mean(-1, keepdim=True) + TINY
        worth = snr / (1 + snr)
        raw = guess = raw * (worth / worth.mean(-1, keepdim=True)).clamp(max=1)
    steps = guess[..., 1:] * guess[..., :-1].conj() * (numbers.diff() == 1)
    slope = (steps.sum(-1) * precision.mean(-1)).sum(-1)
    ramp = rotation(angle(slope)[..., None, None] * numbers)
    filled = guess + weight * (raw - guess)
    own, other = (_coefficients(filled * each.conj(), filters) for each in (ramp, filters.middle))
    left = _outer(own, precision, filters)
    moved = (left > LOUD) & (left > QUIETER * _outer(other, precision, filters))
    ramp, coefficients = filters.middle.where(moved, ramp), other.where(moved[..., None], own)
    raw, shrink = raw * ramp.conj(), _wiener(power(coefficients), filters)[..., None, :]
    estimate = _values(coefficients * shrink, filters)
    for _ in range(rounds - 1):
        coefficients = _coefficients(estimate + weight * (raw - estimate), filters)
        estimate = _values(coefficients * shrink, filters)
    return estimate * ramp


def renew_channel(
    channel: Tensor, score: Tensor, information: Tensor, cells: Cells, filters: Filters
) -> Tensor:
    """From ``Σ conj(x) residual / noise_var`` and ``Σ |x|² / noise_var``, which is positive.

    All three are ``[frames, users, antennas, used]``. A channel that is zero stays so.
    """
    raw, present = channel + score / information, (channel != 0).any(-1, keepdim=True)
    return smooth_channel(raw, information, cells, filters, channel, 2) * present


def _coefficients(values: Tensor, filters: Filters) -> Tensor:
    bands = filters.bands
    values = values if len(bands) == 1 else columns(values, bands.flatten())
    return _times(values.unflatten(-1, bands.shape), filters.basis)


def _values(coefficients: Tensor, filters: Filters) -> Tensor:
    values = _times(coefficients, filters.basis.mT).flatten(-2)
    return values if len(filters.bands) == 1 else columns(values, filters.places)


def _outer(coefficients: Tensor, precision: Tensor, filters: Filters) -> Tensor:
    """The outer polynomials' mean power over the error's: ``[frames, users, 1, 1]``."""
    energy = (power(coefficients) * filters.outer).sum(-1).mean(-1, keepdim=True)
    return (energy * precision.mean(-1, keepdim=True)).mean(-2, keepdim=True)


def _times(values: Tensor, matrices: Tensor) -> Tensor:
    return torch.einsum("...bk,bkn->...bn", values, matrices)


def _wiener(energy: Tensor, filters: Filters) -> Tensor:
    """The mean of each spread's filter, weighted by how well that spread explains ``energy``.

    ``energy`` is ``[..., antennas, bands, width]``, and the result ``[..., 1, width]``.
    """
    looks, energy = energy.shape[-3] * energy.shape[-2], energy.mean(-2)
    error = (energy * filters.beyond).sum(-1, keepdim=True)
    error = error + 1e-9 * energy.mean(-1, keepdim=True) + TINY
    ratio = (energy / error).mean(-2, keepdim=True)
    expected = 1 + filters.shapes * (ratio.mean(-1, keepdim=True) - 1).clamp(min=LEAST_SIGNAL)
    misfit = looks * (ratio / expected + expected.log()).sum(-1, keepdim=True)
    return 1 - ((-misfit).softmax(-2) / expected).sum(-2, keepdim=True)
