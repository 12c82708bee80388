"""Keeping ``autocast`` out of arithmetic that half precision would spoil."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import torch


def own_precision(device: torch.device) -> AbstractContextManager[Any]:
    """A context in which results follow their inputs' dtype."""
    if device.type != "meta" and torch.is_autocast_enabled(device.type):
        return torch.autocast(device.type, enabled=False)
    return nullcontext()
