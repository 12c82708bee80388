"""Soft symbols and their gradient."""

import torch

from ncma_torch.kernels.moments import reference
from support.triton_runs import compare, noise

SMALL = {"users", "rows", "count", "mask"}


def cells(slots, users, count, width, rows):
    """``matched``, ``gram``, ``prior``, ``prior_equations`` and ``points``."""
    return [
        noise(slots, users, width, dtype=torch.complex64),
        noise(slots, users, users, width, dtype=torch.complex64),
        3 * noise(slots, rows, width),
        (1000 * noise(slots, rows)).long() % count,
        noise(users, count, dtype=torch.complex64),
    ]


def _outer(arguments):
    return [2j * value.flip(-1) for value in arguments[:2]]


def _both(device, arguments, launches=1):
    tolerance = {"launches": launches, "rtol": 1e-3, "atol": 1e-3}
    compare("moments", device, *arguments, **tolerance)
    compare("moments_backward", device, *_outer(arguments), *arguments, **tolerance)


def moments_users(device):
    for sizes in (2, 1, 2, 5, 0), (2, 3, 16, 37, 2), (1, 2, 256, 9, 1), (1, 3, 4096, 1, 1):
        _both(device, cells(*sizes))


def moments_awkward(device):
    matched, gram, *rest = cells(3, 2, 8, 7, 1)
    matched[0], gram[0] = 0, 0
    matched[1], gram[1] = 1e4 * matched[1], 1e4 * gram[1]
    _both(device, [matched.conj(), gram.transpose(1, 2), *rest])
    matched[2, 0, 3] = torch.nan
    compare("moments", device, matched, gram, *rest, rtol=1e-3, atol=1e-3)
    _both(device, cells(0, 2, 8, 7, 1), launches=0)


def calls():
    arguments = cells(2, 2, 8, 5, 1)
    yield "moments", *arguments
    yield "moments_backward", *_outer(arguments), *arguments


def binaries(operator):
    for count in 16, 64, 256, 1024, 4096:
        arguments = cells(1, 1, count, 1, 1)
        yield *(_outer(arguments) if operator == "moments_backward" else ()), *arguments


TWINS = {"moments": reference.moments, "moments_backward": reference.moments_backward}
CASES = [moments_users, moments_awkward]
