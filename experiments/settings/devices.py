"""Choosing a device, and sizing batches to fit it."""

import contextlib
import os
from pathlib import Path

import torch

from ncma_torch.errors import InputError

_BYTES_PER_SAMPLE = 1000  # The most that one antenna's sample needs on its way to packets.
_MOST_SAMPLES = 1 << 25
_MOST_ON_A_CPU = 1 << 29  # Room for the largest batch, with the default frame and antennas.
_LEAST_BYTES = {"ideal": 5, "recording": 16, "waveform": 48}  # That such a sample needs.


def open_device(name: str) -> torch.device:
    """A device that works here. Under ``torchrun``, plain ``cuda`` is each rank's own GPU."""
    try:
        device = torch.device(name)
    except (RuntimeError, TypeError):
        raise InputError(f"device {name!r:.80} is not one; give cpu, cuda or cuda:1") from None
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


def check_batch(slots: int, length: int, antennas: int, source: str, device: str = "cpu") -> None:
    """Refuse a batch that the CPU's memory cannot hold. A GPU's allocator says so by itself."""
    most = min(_MOST_ON_A_CPU, _memory() // _LEAST_BYTES[source])
    if device.startswith("cpu") and (samples := slots * length * antennas) > most:
        fitting = most // (length * antennas)
        remedy = f"lower --batch to {fitting:,} or less" if fitting else "shorten the slots"
        raise InputError(
            f"a batch of {slots:,} slot(s) on {antennas} antenna(s) has {samples:,} samples, and "
            f"at most {most:,} are held in memory at once; {remedy}, or use fewer antennas"
        )


def _memory() -> int:
    """Bytes: the machine's, or less if a container or ``ulimit`` says so."""
    limits = [1 << 62]
    with contextlib.suppress(ImportError, ValueError):
        import resource

        limits += [resource.getrlimit(n)[0] for n in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limit for limit in limits if limit > 0)


def wait_for(device: torch.device) -> None:
    if device.type != "cpu":
        getattr(torch, device.type).synchronize()
