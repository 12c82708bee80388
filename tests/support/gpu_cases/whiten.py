"""Whitening and its gradient."""

import torch

from ncma_torch.kernels.whiten import reference
from support.triton_runs import compare, noise, on_gpu

SMALL = {"antennas", "users"}


def cells(shape, users):
    """``y``, ``h``, ``noise_var``, ``level`` and ``gain``. Some users do not distort."""
    gain, level = noise(2, users, shape[0]).mT
    y, h = noise(*shape, dtype=torch.complex64), noise(*shape, users, dtype=torch.complex64)
    return [y, 3 * h, noise(*shape).abs() + 0.5, level.relu(), 1 + 0.1 * gain]


def layouts():
    y, h, noise_var, *others = cells((2, 5, 27, 2), 3)
    yield [y, h, noise_var, *others]
    yield [y.mT.contiguous().mT, h[:, :1].conj(), noise_var[:1, :1, :, :1], *others]
    for shape, users in ((3, 1, 2, 1), 1), ((2, 2, 3, 5), 4), ((1, 1, 3, 33), 8):
        yield cells(shape, users)


def outer(y, h, *_):
    return [noise(*y.shape, *more, dtype=torch.complex64) for more in ((), h.shape[-1:])]


def whiten_layouts(device):
    for tensors in layouts():
        compare("whiten", device, *tensors, rtol=1e-4, atol=1e-4, check_stride=len(tensors[0]) == 2)
    compare("whiten", device, *cells((0, 2, 3, 2), 2), launches=0)


def whiten_gradient(device):
    for tensors in layouts():
        grads, inputs = outer(*tensors), [value.clone().requires_grad_() for value in tensors]
        wanted = torch.autograd.grad(reference.whiten(*inputs), inputs, grads)
        twin = reference.whiten_backward(*grads, *tensors)
        for found in on_gpu("whiten_backward", device, *grads, *tensors), twin:
            torch.testing.assert_close(found, wanted, rtol=1e-3, atol=1e-3, check_device=False)
    empty = cells((0, 2, 3, 2), 2)
    compare("whiten_backward", device, *outer(*empty), *empty, launches=0)


def calls():
    tensors = cells((2, 2, 3, 2), 3)
    yield "whiten", *tensors
    yield "whiten_backward", *outer(*tensors), *tensors


def binaries(operator):
    for antennas, users in (2, 3), (8, 4), (64, 8):
        tensors = cells((1, 1, 1, antennas), users)
        yield *(outer(*tensors) if operator == "whiten_backward" else ()), *tensors


TWINS = {"whiten": reference.whiten, "whiten_backward": reference.whiten_backward}
CASES = [whiten_layouts, whiten_gradient]
