"""Finding samples that are far louder than all around them."""

import math

import torch
from torch import Tensor
from torch.nn import functional

from ncma_torch.kernels.phasors import power

CLICK = 4.6  # In amplitude, over the level around it: 13 dB.
RAIL = 6.4  # The same for I or Q alone, which is cheaper to test.
FLANK, REACH = 2.0, 4  # The same for samples that are so near to such a one.
SIDE = 4  # Blocks on each side that set the level.
_CACHED = 1 << 16  # Samples that a CPU works on at once.


def has_click(probes: Tensor, offset: Tensor, fft_size: int, whole: bool) -> Tensor:
    """Whether each line ``[lines]`` of raw ``[lines, probes, samples]`` holds a click.

    ``offset`` is their DC. Unless a probe is the ``whole`` line, its ends do not count: a frame
    may begin there.
    """
    block = fft_size // 2 * 2
    step = max(_CACHED // probes[0].numel(), 1) if probes.is_cpu else len(probes)
    means, peaks = [], []
    for some, dc in zip(probes.split(step), offset.split(step), strict=True):
        sizes = torch.view_as_real(some - dc).flatten(-2).abs_().unfold(-1, block, block)
        means.append(sizes.mean(-1))
        peaks.append(sizes.amax(-1))
    level = level_around(torch.cat(means).nan_to_num(0, 0, 0), whole)
    return (torch.cat(peaks) > RAIL * level).flatten(1).any(-1)


def find_clicks(lines: Tensor, fft_size: int) -> Tensor:
    """Which samples of clean ``[lines, samples]`` belong to clicks."""
    block, count = fft_size // 2, lines.shape[-1]
    sizes = functional.pad(power(lines).sqrt_(), (0, -count % block)).unflatten(-1, (-1, block))
    found = torch.zeros_like(sizes, dtype=torch.bool)
    for _ in range(2):  # A click raises the level for its neighbours, until it is left out.
        level = level_around(sizes.masked_fill(found, 0).mean(-1), True)[..., None]
        loud = functional.pad((sizes > CLICK * level).flatten(1), (REACH, REACH))
        near = loud[:, : -2 * REACH].clone()
        for shift in range(1, 2 * REACH + 1):
            near |= loud[:, shift : shift + near.shape[1]]
        found = near.view_as(found) & (sizes > FLANK * level)
    return found.flatten(1)[:, :count].contiguous()


def level_around(means: Tensor, whole: bool) -> Tensor:
    """The loudest of the blocks nearby, but for the next ones. So no frame's edge is a click."""
    count = means.shape[-1]
    beyond = means.mean(-1, keepdim=True) if whole else torch.full_like(means[..., :1], math.inf)
    ends = beyond.expand(*means.shape[:-1], SIDE)
    means = torch.cat([ends, means, ends], -1)
    threes = torch.maximum(torch.maximum(means[..., :-2], means[..., 1:-1]), means[..., 2:])
    return torch.maximum(threes[..., :count], threes[..., -count:])
