"""Channel estimates across subcarriers, using a delay spread that is found from the data."""

from torch import Tensor

from ncma_torch.kernels.estimate.filters import Filters
from ncma_torch.kernels.frames.cells import Cells
from ncma_torch.kernels.phasors import TINY, angle, power, rotation

_MOST_WEIGHT = 1.3


def smooth_channel(
    raw: Tensor,
    precision: Tensor,
    cells: Cells,
    filters: Filters,
    guess: Tensor | None = None,
    rounds: int = 1,
) -> Tensor:
    """A Wiener filter for each user, on orthonormal polynomials over the subcarriers.

    Once the mean delay is taken out, a path needs the more of them the farther off it is. The last
    third lies beyond any prefix, so it shows the error of ``raw``; the rest shows the spread.

    Args:
        raw: ``[frames, users, antennas, subcarriers]`` least-squares estimates.
        precision: one over the error variance of each; it broadcasts to ``raw``.
        guess: an earlier estimate. Each round fills in what is not trusted from the one before;
            without a guess, such values are only turned down.
    """
    basis, shapes, numbers = filters.basis, filters.shapes, cells.subcarriers
    weight = (precision / precision.mean(-1, keepdim=True)).clamp(max=_MOST_WEIGHT)
    if guess is None:
        snr = precision * (weight * power(raw)).mean(-1, keepdim=True) + TINY
        worth = snr / (1 + snr)
        raw = guess = raw * (worth / worth.mean(-1, keepdim=True)).clamp(max=1)
    steps = guess[..., 1:] * guess[..., :-1].conj() * (numbers.diff() == 1)
    slope = (steps.sum(-1) * precision.mean(-1)).sum(-1)
    ramp = rotation(angle(slope)[..., None, None] * numbers)
    raw, estimate, shrink = raw * ramp.conj(), guess * ramp.conj(), None
    for _ in range(rounds):
        coefficients = (estimate + weight * (raw - estimate)) @ basis
        shrink = _wiener(power(coefficients), shapes) if shrink is None else shrink
        estimate = (coefficients * shrink) @ basis.T
    return estimate * ramp


def _wiener(energy: Tensor, shapes: Tensor) -> Tensor:
    """The mean of each spread's filter, weighted by how well that spread explains ``energy``."""
    error = energy[..., -(energy.shape[-1] // 3) :].mean(-1, keepdim=True)
    error = error + 1e-9 * energy.mean(-1, keepdim=True) + TINY
    ratio = (energy / error).mean(-2, keepdim=True)
    expected = 1 + shapes * (ratio.mean(-1, keepdim=True) - 1).clamp(min=0.01)
    misfit = energy.shape[-2] * (ratio / expected + expected.log()).sum(-1, keepdim=True)
    return 1 - ((-misfit).softmax(-2) / expected).sum(-2, keepdim=True)
