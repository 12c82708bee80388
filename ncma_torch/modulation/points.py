"""The users' constellation points: the standard ones, given ones, or trainable ones."""

import warnings

import torch
from torch import Tensor, nn

from ncma_torch._checks import check_tensor, readable
from ncma_torch._constants import traced_constant
from ncma_torch.errors import InputError
from ncma_torch.modulation.constellations import constellation

Points = Tensor | nn.Module
"""Each user's constellation in turn, or a module that returns that when it is called."""

_TOLERANCE = 0.02  # Of the energy: under 0.1 dB.


@traced_constant
def standard_points(sizes: tuple[int, ...], dtype: torch.dtype, device: torch.device) -> Tensor:
    """For users with so many streams each."""
    points = [point for bits in sizes for point in constellation(bits)]
    return torch.tensor(points, dtype=dtype, device=device)


def current_points(points: Points, sizes: tuple[int, ...]) -> Tensor:
    """Check given points, and warn if they would make an SNR mean something else."""
    name, values = "points", points
    if isinstance(points, nn.Module):
        name, values = f"the points of {type(points).__name__}", points()
    check_tensor(name, values, "complex", sum([1 << bits for bits in sizes]))
    assert isinstance(values, Tensor)
    if values.ndim != 1:
        raise InputError(f"{name} must have one axis, got shape {list(values.shape)}")
    if readable(values):
        energy = user_energy(values.detach(), sizes)
        if not energy.isfinite().all():
            raise InputError(f"{name} must be finite")
        if (energy - 1).abs().max() > _TOLERANCE:
            # No figure is given, or a training would repeat the warning at every step.
            warnings.warn(
                "a user's points do not have unit mean energy, so its SNR is not the one asked "
                "for and a gain may be false; Constellation(scheme, points) keeps the energy at 1",
                stacklevel=2,
            )
    return values


def user_energy(points: Tensor, sizes: tuple[int, ...]) -> Tensor:
    """For each point, the mean energy of its user's."""
    parts = (points.real.square() + points.imag.square()).split([1 << bits for bits in sizes])
    return torch.cat([part.mean().expand_as(part) for part in parts])
