"""The command's own process keeps freed memory for its next batch."""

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
