"""Choosing a device, and sizing batches to fit it."""

import os

import torch

from ncma_torch.errors import InputError

_BYTES_PER_SAMPLE = 1000  # The most that one antenna's sample needs on its way to packets.
_MOST_SAMPLES = 1 << 25


def open_device(name: str) -> torch.device:
    """A device that works here. Under ``torchrun``, plain ``cuda`` is each rank's own GPU."""
    try:
        device = torch.device(name)
    except (RuntimeError, TypeError):
        raise InputError(f"device {name!r} is not one; give cpu, cuda or cuda:1") from None
    if device.type == "cpu":
        return torch.device("cpu")
    backend = getattr(torch, device.type, None)
    usable = hasattr(backend, "is_available") and backend.is_available()  # type: ignore[union-attr]
    count = backend.device_count() if backend and usable else 0
    index = int(os.environ.get("LOCAL_RANK", 0)) if device.index is None else device.index
    if index >= count:
        raise InputError(
            f"device {name} needs {device.type}:{index}, and torch {torch.__version__} finds "
            f"{count} such device(s); give --device cpu, or install a torch that supports yours"
        )
    device = torch.device(device.type, index)
    if device.type == "cuda":
        torch.cuda.set_device(device)
    elif not _has_doubles(device):
        raise InputError(
            f"device {name} lacks float64, which the front end needs; give --device cpu or cuda"
        )
    return device


def _has_doubles(device: torch.device) -> bool:
    try:
        torch.ones(1, dtype=torch.float64, device=device).cumsum(0)
    except (TypeError, RuntimeError):
        return False
    return True


def samples_at_once(device: torch.device, on_cpu: int) -> int:
    """Samples of all antennas in a batch: for a CPU what suits its cache, for a GPU what fits."""
    if device.type != "cuda":
        return on_cpu
    # Half of all its memory. What is free changes from moment to moment, and counts would too.
    fitting = torch.cuda.mem_get_info(device)[1] // (2 * _BYTES_PER_SAMPLE)
    return min(_MOST_SAMPLES, 1 << max(fitting, 2).bit_length() - 1)


def wait_for(device: torch.device) -> None:
    if device.type != "cpu":
        getattr(torch, device.type).synchronize()
