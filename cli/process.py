"""Settings of the command's own process. Those that the user has made stay."""

import ctypes
import os
import sys

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # As in glibc's malloc.h.
_KEPT = 512 << 20


def keep_freed_memory() -> None:
    """glibc hands large tensors back to the system, and faulting them in again is slow."""
    chosen = any(key.startswith(("MALLOC_", "GLIBC_TUNABLES")) for key in os.environ)
    if sys.platform == "linux" and not chosen and hasattr(libc := ctypes.CDLL(None), "mallopt"):
        # Older versions refuse the first size. The variables tell `scanning`, and child processes.
        most = 256 << 20 if libc.mallopt(_MMAP_THRESHOLD, 256 << 20) else 32 << 20
        libc.mallopt(_MMAP_THRESHOLD, most)
        libc.mallopt(_TRIM_THRESHOLD, _KEPT)
        os.environ.update(MALLOC_MMAP_THRESHOLD_=str(most), MALLOC_TRIM_THRESHOLD_=str(_KEPT))


def let_threads_sleep() -> None:
    """Threads that spin while they wait would take the cores from other commands."""
    if "torch" not in sys.modules:  # OpenMP reads this once, as torch loads.
        os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")
        os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")  # The least, for NumPy's threads.
