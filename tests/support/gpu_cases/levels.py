"""The search for a usable level and SNR."""

import torch

from ncma_torch.kernels.levels import reference
from support.triton_runs import compare, noise, on_gpu

SMALL = {"h_symbols", "h_width", "antennas", "users", "symbols", "width"}


def cells(*shape):
    return noise(*shape, dtype=torch.complex64), noise(*shape[:-1]).exp()


def levels_far_and_near(device):
    """A slot for each case."""
    gain = torch.tensor([1, 1, 1, 1e25, 1e18, 1e-20, 1, 1e-25, 0, 1]).view(-1, 1, 1, 1, 1)
    level = torch.tensor([1, 1e-30, 1e-43, 1, 1e36, 1e-40, 1e36, 1, 1, 1]).view(-1, 1, 1, 1)
    h, noise_var = cells(10, 2, 3, 3, 2)
    noise_var[-1, 0, :2] = 1e-20
    compare("levels", device, h * gain, noise_var * level, rtol=1e-3, atol=0)
    compare("levels", device, (h * gain)[3:5], level[:1], rtol=1e-3, atol=0)


def levels_leave_ordinary_and_invalid_noise(device):
    h, noise_var = cells(2, 7, 41, 2, 3)
    h = h.permute(0, 4, 3, 1, 2).contiguous().permute(0, 3, 4, 2, 1).conj()
    compare("levels", device, h, noise_var[:, :1], rtol=0, atol=0)
    h[1, -1, -1, -1, -1] = 1e20
    compare("levels", device, h, noise_var, rtol=1e-3, atol=0)
    noise_var[1, 0, :3, 0] = torch.tensor([0, -1, torch.nan])
    assert not (on_gpu("levels", device, h, noise_var)[1][1, 0, :3, 0] > 0).any()


def calls():
    yield "levels", *cells(2, 2, 3, 2, 3)


def binaries(operator):
    return [cells(1, 1, 1, antennas, 1) for antennas in (2, 64)]


TWINS = {"levels": reference.levels}
CASES = [levels_far_and_near, levels_leave_ordinary_and_invalid_noise]
