"""Decides whether a Triton kernel can run, and launches it. Triton is imported on first use."""

import functools
import importlib
import os
import warnings
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from ncma_torch.kernels import native

GENERATORS = [0o133, 0o171]
SCRATCH_BYTES = 1 << 29
_DTYPES = (torch.float16, torch.bfloat16, torch.float32, torch.complex64)
_OLDEST_GPU = (7, 5)

failures: dict[str, str] = {}
"""The operators that have fallen back on their twins in this process, and why."""


class _LaunchError(Exception):
    pass


@functools.cache
def has_triton() -> bool:
    try:
        importlib.import_module("triton")
    except ImportError as error:
        warnings.warn(
            f"ncma-torch has no GPU kernels ({error}) and uses plain torch, which is far slower. "
            "To get them, install the version of triton that goes with your torch.",
            RuntimeWarning,
            stacklevel=1,
        )
        return False
    return True


def serves(device: torch.device) -> bool:
    """Whether Triton is wanted and at hand on a device."""
    if os.environ.get("NCMA_KERNELS") and native.active_kernels() == native.PLAIN:
        return False
    if device.type == "cuda" and torch.cuda.get_device_capability(device) < _OLDEST_GPU:
        _fail("all", "they need a GPU of compute capability {}.{}".format(*_OLDEST_GPU))
        return False
    return has_triton()


def supports(values: Tensor) -> bool:
    return values.dtype in _DTYPES and serves(values.device)


def or_twin(twin: Callable[..., Any]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Launch code gives way to ``twin`` if its first argument is not served, or a launch fails."""

    def guard(launcher: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(launcher)
        def run(*arguments: Any) -> Any:
            if launcher.__name__ not in failures and supports(arguments[0]):
                try:
                    return launcher(*arguments)
                except _LaunchError as error:
                    _fail(launcher.__name__, str(error))
            return twin(*arguments)

        return run

    return guard


def _fail(operator: str, reason: str) -> None:
    """One cause, such as a missing C compiler, warns once however many kernels it stops."""
    known = reason in failures.values()
    failures[operator] = reason
    if not known:
        warnings.warn(
            f"ncma-torch cannot use its GPU kernels ({operator}: {reason}) and uses plain "
            "torch, which is far slower. Triton needs a C compiler and Python's headers; "
            "NCMA_KERNELS=torch chooses plain torch without this warning.",
            RuntimeWarning,
            stacklevel=1,
        )


@functools.lru_cache(maxsize=256)
def on_device(table: tuple[int, ...], device: torch.device) -> Tensor:
    """Kept, since a copy to the device makes the host wait."""
    return torch.tensor(table, dtype=torch.int32, device=device)


def share_out(frames: int, together: int, bytes_per_frame: int) -> tuple[int, int]:
    """How many programs to start, and how many frames of scratch memory they need.

    A program takes ``together`` frames at a time, and uses its scratch again for the next ones.
    """
    programs = min(-(-frames // together), max(1, SCRATCH_BYTES // (together * bytes_per_frame)))
    return programs, min(frames, programs * together)


def all_registers() -> dict[str, int]:
    """Launch options without which NVIDIA's assembler spills a little, to fit more warps."""
    return {} if torch.version.hip else {"maxnreg": 255}


def launch(name: str, programs: int, *arguments: Any, **constants: Any) -> None:
    """Run the kernel ``folder.module.function`` on the device of its first argument."""
    module, _, function = name.rpartition(".")
    try:
        kernel = getattr(importlib.import_module(f"ncma_torch.kernels.{module}"), function)
        with torch.cuda.device_of(arguments[0]):
            kernel[(programs,)](*arguments, num_stages=1, **constants)
    except torch.cuda.OutOfMemoryError:
        raise
    except Exception as error:  # Triton, its compilers and the driver share no type of error.
        last_line = str(error).strip().rpartition("\n")[2]
        raise _LaunchError(f"{type(error).__name__}: {last_line}") from error
