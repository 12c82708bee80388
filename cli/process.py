"""Settings of the command's own process. Those that the user has made stay."""

import ctypes
import os
import sys

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # As in glibc's malloc.h.


def keep_freed_memory() -> None:
    """glibc hands large tensors back to the system, and faulting them in again is slow."""
    chosen = any(key.startswith(("MALLOC_", "GLIBC_TUNABLES")) for key in os.environ)
    if sys.platform == "linux" and not chosen and hasattr(libc := ctypes.CDLL(None), "mallopt"):
        libc.mallopt(_MMAP_THRESHOLD, 32 << 20)
        libc.mallopt(_TRIM_THRESHOLD, 256 << 20)


def let_threads_sleep() -> None:
    """Threads that spin while they wait would take the cores from other commands."""
    if "torch" not in sys.modules:  # OpenMP reads this once, as torch loads.
        os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")
