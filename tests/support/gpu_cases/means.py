"""Soft symbols."""

import torch

from ncma_torch.kernels.means import reference
from support.triton_runs import compare, noise

SMALL = {"users"}


def beliefs(user_streams, slots, *grid):
    points = noise(sum(1 << streams for streams in user_streams), dtype=torch.complex64)
    return 4 * noise(slots, sum(user_streams), *grid), points, user_streams


def mean_symbols_of_any_users(device):
    llr, *others = beliefs([1, 1, 2], 3, 7, 41)
    llr[0, :, 0, :3] = torch.tensor([torch.inf, -1e30, torch.nan])
    for arguments in (llr, *others), (llr[::2, :, :2].mT, *others), beliefs([4, 1, 6], 2, 3, 5):
        compare("mean_symbols", device, *arguments, rtol=1e-4, atol=1e-5)
    compare("mean_symbols", device, llr[:0], *others, launches=0)


def calls():
    yield "mean_symbols", *beliefs([1, 2], 2, 2, 3)


def binaries(operator):
    return [beliefs([streams], 1, 1, 1) for streams in (2, 4, 8)]


TWINS = {"mean_symbols": reference.mean_symbols}
CASES = [mean_symbols_of_any_users]
