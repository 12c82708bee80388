"""Whitening in plain torch, one direction after another. Unlike an inverse, it suits any SNR."""

import torch
from torch import Tensor

from ncma_torch.kernels.frames.twin import conjugating
from ncma_torch.kernels.phasors import power


def new_outputs(y: Tensor, h: Tensor) -> tuple[Tensor, Tensor]:
    slots, symbols, width, antennas = y.shape
    return (
        y.new_empty(slots, antennas, symbols, width),
        y.new_empty(slots, h.shape[-1], antennas, symbols, width),
    )


def as_cells(y: Tensor, h: Tensor) -> tuple[Tensor, Tensor]:
    return y.permute(0, 2, 3, 1), h.permute(0, 3, 4, 2, 1)


def in_noise_units(y: Tensor, h: Tensor, noise_var: Tensor) -> tuple[Tensor, list[Tensor]]:
    """``y`` and each user's ``h``, as ``[slots, antennas, symbols, subcarriers]``."""
    scale = noise_var.rsqrt().permute(0, 3, 1, 2)
    return y.permute(0, 3, 1, 2) * scale, [each * scale for each in h.permute(4, 0, 3, 1, 2)]


def shrink(values: Tensor, direction: Tensor) -> Tensor:
    """``(I + direction directionᴴ)^(-1/2) values``, with the antennas on the second axis."""
    root = (1 + power(direction).sum(1, keepdim=True)).sqrt()
    along = (direction.conj() / (root * (1 + root)) * values).sum(1, keepdim=True)
    return values - direction * along


@conjugating
def whiten(
    y: Tensor, h: Tensor, noise_var: Tensor, level: Tensor, gain: Tensor
) -> tuple[Tensor, Tensor]:
    y, users = in_noise_units(y, h, noise_var)
    sizes = torch.where(level > 0, level.clamp(min=1e-30).sqrt(), 0)
    for user in range(len(users)):
        direction = users[user] * sizes[:, user, None, None, None]
        y, users = shrink(y, direction), [shrink(each, direction) for each in users]
    h = torch.stack(users, 1) * gain[..., None, None, None]
    return as_cells(y.contiguous(), h.expand(-1, -1, *y.shape[1:]).contiguous())
