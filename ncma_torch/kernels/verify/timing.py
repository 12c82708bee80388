"""Where a frame's windows belong among the paths of its users, in plain torch."""

import math

import torch
from torch import Tensor

from ncma_torch._precision import own_precision
from ncma_torch.kernels.frames.cells import Cells
from ncma_torch.kernels.phasors import TINY, power

ABOVE_FLOOR = 12.0  # A path has so many times the geometric mean of the delay profile,
BELOW_TOP = 2e-3  # and this share of its peak.


def taper(cells: Cells, users: int) -> Tensor:
    """``[users, used]``: from sums over the training to a response without far side lobes."""
    numbers = cells.subcarriers - cells.subcarriers[0] + 1
    return (math.pi * numbers / (numbers[-1] + 1)).sin() / cells.energy[:users]


def impulse_response(response: Tensor, cells: Cells) -> Tensor:
    spectrum = response.new_zeros(*response.shape[:-1], cells.fft_size)
    return torch.fft.ifft(spectrum.index_copy(-1, cells.bins, response), norm="ortho")


def delay_profile(sums: Tensor, cells: Cells) -> Tensor:
    """The power at each delay, of the training's ``sums`` ``[frames, users, antennas, used]``."""
    taps = impulse_response(sums * taper(cells, sums.shape[1])[:, None], cells)
    # The empty centre subcarrier adds one value to all taps, which shows where there is no path.
    weight = 1 / (power(taps) + power(taps).mean(-1, keepdim=True) + TINY)
    return power(taps - (taps * weight).sum(-1, keepdim=True) / weight.sum(-1, keepdim=True))


def centre_of_paths(paths: Tensor, span: int) -> Tensor:
    """The centroid of ``paths`` ``[frames, delays]`` within ``span`` of the strongest."""
    size, peak = paths.shape[-1], paths.argmax(-1)
    offsets = (torch.arange(size, device=paths.device) - peak[:, None] + size // 2) % size
    offsets = offsets - size // 2
    paths = paths * (offsets.abs() <= span)
    return peak + ((paths * offsets).sum(-1) / (paths.sum(-1) + TINY)).round().long()


def least_move(profile: Tensor, centre: Tensor, before: int, after: int) -> Tensor:
    """The least move of a prefix about ``centre`` after which its paths leak least.

    A path leaks in proportion to its power, and to how far outside the prefix it lies. So each
    step helps as long as more power is outside ahead than it leaves outside behind.
    """
    size = profile.shape[-1]
    floor = (profile + TINY).log().mean(-1, keepdim=True).exp()
    paths = (profile - ABOVE_FLOOR * floor - BELOW_TOP * profile.amax(-1, keepdim=True)).relu()
    paths = paths * (profile >= torch.maximum(profile.roll(1, -1), profile.roll(-1, -1)))
    far = min(before + after + 2, size // 2 - 1)
    offsets = torch.arange(-far, far + 1, device=profile.device)
    paths = paths.gather(1, (centre[:, None] + offsets) % size)
    from_step = offsets[:, None] - offsets[far:]

    def steps(paths: Tensor, behind: int, ahead: int) -> Tensor:
        pull = (from_step > ahead).to(paths.dtype) - (from_step <= -behind).to(paths.dtype)
        return (paths @ pull > 0).sum(-1)

    with own_precision(profile.device):
        return steps(paths, before, after) - steps(paths.flip(-1), after, before)
