"""Torch's global generators, from which a user's own module draws.

A training seeds those of the CPU and of its device, and leaves them as it found them.
``torch.manual_seed`` would also seed every other GPU.
"""

from contextlib import AbstractContextManager

import torch


def seed_generators(seed: int, device: torch.device) -> None:
    torch.default_generator.manual_seed(seed)
    if device.type != "cpu":
        backend = getattr(torch, device.type)
        with backend.device(device):
            backend.manual_seed(seed)


def kept_generators(device: torch.device) -> AbstractContextManager[None]:
    if device.type == "cpu":
        return torch.random.fork_rng(devices=[])
    return torch.random.fork_rng([device], device_type=device.type)
