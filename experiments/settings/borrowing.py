"""Using a researcher's own module in a job, and leaving it as it was."""

import contextlib
import copy
import itertools
from collections.abc import Iterator
from typing import TypeVar

import torch
from torch import nn

Part = TypeVar("Part", bound=nn.Module)


def on_device(part: Part, device: torch.device) -> Part:
    """The module itself, or a copy of it if it is elsewhere."""
    tensors = itertools.chain(part.parameters(), part.buffers())
    return part if all(t.device == device for t in tensors) else copy.deepcopy(part).to(device)


@contextlib.contextmanager
def evaluating(part: nn.Module) -> Iterator[None]:
    """Without gradients and in ``eval()`` mode, which is undone afterwards."""
    training = [module for module in part.modules() if module.training]
    try:
        for module in training:
            module.training = False
        with torch.no_grad():
            yield
    finally:
        for module in training:
            module.training = True
