"""First measurements from the training fields, before anything is known of the channel."""

import math

import torch
from torch import Tensor

from ncma_torch.kernels.frames.cells import Cells
from ncma_torch.kernels.phasors import TINY, angle, power, rotation


def repeat_frequency(training: Tensor, cells: Cells, common: Tensor) -> Tensor:
    """Each user's offset ``[frames, users]`` in cycles per sample, from the turn between repeats.

    Args:
        training: ``[frames, antennas, training symbols, used]``.
        common: ``[frames]``: the offset to assume where nothing repeats. Turns tell an offset
            only up to whole subcarriers, so the one nearest to this is taken.
    """
    if not len(cells.repeats):
        return common[:, None].expand(-1, len(cells.training))
    first, second = training[:, :, cells.repeats], training[:, :, cells.repeats + 1]
    level = power(first).mean(-2, keepdim=True)
    # Neither a loud antenna nor an interferer may outvote the rest.
    weight = 1 / (torch.maximum(level, level.mean(-1, keepdim=True)) + TINY)
    turns = (second * first.conj() * weight).sum(1).flatten(1)
    turns = turns @ owned(cells).T
    cycles = angle(turns) / (2 * math.pi)
    return (cycles + (common[:, None] * cells.fft_size - cycles).round()) / cells.fft_size


def repeat_errors(training: Tensor, cells: Cells, frequency: Tensor) -> Tensor:
    """Noise power ``[frames, antennas, used]``, from the differences between repeats."""
    first, second = training[:, :, cells.repeats], training[:, :, cells.repeats + 1]
    turn = 1 + (rotation(2 * math.pi * cells.fft_size * frequency) - 1) @ owned(cells)
    return power(second - first * turn.view(len(first), 1, *first.shape[2:])).mean(-2) / 2


def despread(training: Tensor, sent: Tensor) -> Tensor:
    """Cells times the conjugate of what was sent: ``[frames, users, symbols, antennas, used]``."""
    return training.transpose(1, 2).contiguous()[:, None] * sent.conj()[:, :, None]


def channel_sums(despread: Tensor, phase: Tensor) -> Tensor:
    """Add up the symbols, given each user's ``phase``: ``[frames, users, antennas, used]``."""
    sums = phase.conj()[..., None, :] @ despread.flatten(-2)
    return sums.view(*despread.shape[:2], *despread.shape[3:])


def owned(cells: Cells) -> Tensor:
    """``[users, repeats * used]``: 1 where a user sends in a symbol that the next one repeats."""
    return (cells.training[:, cells.repeats] != 0).flatten(1).to(cells.training.dtype)
