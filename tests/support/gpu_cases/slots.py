"""Taking and scaling the slots of many tensors at once."""

import torch

from ncma_torch.kernels.slots import reference
from support.triton_runs import compare, noise

# For the tensors of a tuple, Triton itself chooses 32-bit offsets where it finds less than 2 GiB.
SMALL = {"parts", "part", "words", "scaled", ""}
EXACT = {"rtol": 0, "atol": 0}


def floats():
    """Permuted, conjugated, sliced, broadcast, long and empty."""
    waves = noise(4, 3, 5, 2, dtype=torch.complex64)
    parts = noise(4, 6, 7)[:, :2], noise(4, 6, 8)[..., ::2], noise(1, 3).expand(4, 3)
    return [waves.permute(0, 2, 3, 1), waves.conj(), *parts, noise(4, 4100), noise(4, 0)]


def mixed():
    whole = (100 * noise(4, 3)).long()
    return [*floats(), whole, whole[:, 0], whole.byte(), whole > 0, noise(4, 5).double()]


def take_slots_of_any_kind(device):
    compare("take_slots", device, torch.tensor([3, 0, 2]), mixed(), **EXACT, check_stride=True)
    compare("take_slots", device, torch.arange(0), mixed(), launches=0)


def scale_slots_by_their_powers(device):
    scale = torch.tensor([1, 2.0**70, 0.5, 2.0**-30])
    values, powers = [value * 1e-9 for value in floats()], [1, 2, 2, 1, 1, 2, 1]
    compare("scale_slots", device, scale, values, powers, **EXACT)
    compare("scale_slots", device, scale.sqrt(), floats(), [1] * 7, **EXACT)
    compare("scale_slots", device, scale, [noise(4, 2).double()], [1], launches=0)


def calls():
    yield "take_slots", torch.tensor([3, 0]), mixed()
    yield "scale_slots", noise(4), floats(), [1, 2, 2, 1, 1, 2, 1]


def binaries(operator):
    if operator == "take_slots":
        return [(torch.tensor([0]), 2 * mixed())]
    return [(noise(4), floats(), [1] * 7)]


TWINS = {"take_slots": reference.take_slots, "scale_slots": reference.scale_slots}
CASES = [take_slots_of_any_kind, scale_slots_by_their_powers]
