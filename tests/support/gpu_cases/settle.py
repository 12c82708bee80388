"""The bookkeeping of the iterative receiver's rounds."""

import torch

from ncma_torch.kernels import gpu
from ncma_torch.kernels.settle import reference
from support.gpu_cases.bridge import all_equations, attempts
from support.triton_runs import noise, on_gpu

SMALL = {"count", "streams", "size", "patient", "all_soft", "masks", "earlier"}


def books(slots, streams, size=12):
    """The tensors, in which all slots but the first are open, and the equations and streams."""
    equations = all_equations(streams)
    whole = attempts(slots + 1, equations, size, streams - 2)
    more, passed = attempts(slots, equations, size + 4, 0.7)
    tried = noise(len(equations), slots).T > 0
    return *whole, torch.arange(slots, 0, -1), more[..., :-4], passed, tried, equations, streams


def _settle(device, payload, decoded, slot, *others):
    found = [value.to(device, copy=True) for value in (payload, decoded)]
    found += on_gpu("settle", device, *found, slot, *others)
    assert not gpu.failures, gpu.failures
    wanted = [payload.clone(), decoded.clone()]
    wanted += reference.settle(*wanted, slot, *others)
    torch.testing.assert_close(found, wanted, check_device=False)
    return wanted[2]


def settle_rounds(device):
    going = _settle(device, *books(12, 4), 0b0100, False, False)
    assert going.any() and not going.all()
    _settle(device, *books(4, 3, 70), 0, True, True)
    _settle(device, *books(1, 6), 0b0101, True, False)
    _settle(device, *books(0, 2), 0, True, False)


def settle_before_any_round(device):
    """Only the two rails of one user are open, and then only those of two."""
    payload, decoded, _, *_, equations, streams = books(2, 4)
    decoded[:] = False
    decoded[0, :2] = decoded[1, [0, 3]] = decoded[2] = True
    arguments = payload, decoded, torch.arange(3), None, None, None, equations, streams, 0b0100
    assert _settle(device, *arguments, True, False).tolist() == [True, True, False]
    soft = on_gpu("settle", device, *arguments, True, False)[4]
    assert soft.int().tolist() == [[0, 0, 0, 0], [0, 1, 1, 0], [0, 0, 0, 0]]


def calls():
    yield "settle", *books(3, 3), 0, False, False


def binaries(operator):
    return [(*books(1, streams), 0, False, False) for streams in (4, 8)]


TWINS = {"settle": reference.settle}
CASES = [settle_rounds, settle_before_any_round]
