"""Decides whether a Triton kernel can run, and launches it. Triton is imported on first use."""

import functools
import importlib
import os
import re
import traceback
import warnings
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from ncma_torch._checks import check_device
from ncma_torch._constants import capturing, held
from ncma_torch.kernels import native

GENERATORS, needs = native.GENERATORS, native.needs
SCRATCH_BYTES = 1 << 29
_DOUBLES = (torch.float64, torch.complex128)
_OLDEST_GPU = (7, 5)
_OLDEST_TRITON = (3, 5)  # Which comes with torch 2.9.
_NO_COMPILER = (
    "Triton cannot build its launchers, for which it needs a C compiler and Python's headers"
)

failures: dict[str, str] = {}
"""The operators that have fallen back on their twins in this process, and why."""


class _LaunchError(Exception):
    pass


@functools.cache
def has_triton() -> bool:
    try:
        version = importlib.import_module("triton").__version__
        if tuple(map(int, re.findall(r"\d+", version)[:2])) < _OLDEST_TRITON:
            raise ImportError(f"this is Triton {version}")
    except ImportError as error:
        warnings.warn(
            f"ncma-torch has no GPU kernels ({error}) and uses plain torch, which is far slower. "
            "They need Triton {}.{} or later, which comes with torch 2.9.".format(*_OLDEST_TRITON),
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
        _fail("all", "Triton needs a GPU of compute capability {}.{}".format(*_OLDEST_GPU))
        return False
    return has_triton()


def works(device: torch.device) -> bool:
    """Whether kernels can be launched at all: Triton is served, and finds its driver."""
    if not serves(device):
        return False
    try:
        importlib.import_module("triton").runtime.driver.active.get_current_target()
    except Exception as error:
        _fail("all", _cause(error, "its driver"))
        return False
    return True


def supports(values: Tensor) -> bool:
    return values.dtype not in _DOUBLES and serves(values.device)


def or_twin(twin: Callable[..., Any]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Launch code gives way to ``twin`` if its first argument is not served, or a launch fails."""

    def guard(launcher: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(launcher)
        def run(*arguments: Any) -> Any:
            if launcher.__name__ not in failures and supports(arguments[0]):
                try:
                    return launcher(*arguments)
                except native._UnservedError:
                    pass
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
            f"ncma-torch uses plain torch, which is far slower, for each GPU kernel that fails "
            f"in this way ({operator}: {reason}). "
            "NCMA_KERNELS=torch chooses plain torch without this warning.",
            RuntimeWarning,
            stacklevel=1,
        )


def on_device(table: tuple[int, ...], device: torch.device) -> Tensor:
    """Kept, since a copy to the device makes the host wait."""
    kept: Tensor = held(_on_device(table, device))
    return kept


@functools.lru_cache(maxsize=256)
def _on_device(table: tuple[int, ...], device: torch.device) -> Tensor:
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


def rails(values: Tensor) -> Tensor:
    """Complex values as a kernel reads or writes them: floats, with a last axis for I and Q."""
    return torch.view_as_real(values.resolve_conj())


def tile(size: int, least: int = 1) -> int:
    """The power of two that holds ``size``."""
    return max(1 << (size - 1).bit_length(), least)


def _kernel(name: str) -> Any:
    module, _, function = name.rpartition(".")
    return getattr(importlib.import_module(f"ncma_torch.kernels.{module}"), function)


def launch(name: str, programs: int, *arguments: Any, **constants: Any) -> None:
    """Run the kernel ``folder.module.function`` on the device of its first argument."""
    try:
        kernel = _kernel(name)
        with torch.cuda.device_of(arguments[0]):
            kernel[(programs,)](*arguments, num_stages=1, **constants)
    except torch.cuda.OutOfMemoryError:
        raise
    except Exception as error:  # Triton, its compilers and the driver share no type of error.
        for value in arguments:  # That is the caller's fault, and no reason to give a kernel up.
            if isinstance(value, Tensor):
                check_device(
                    f"one input of {name.partition('.')[0]}", value, "another", arguments[0]
                )
        if torch.cuda.is_initialized() and not capturing():
            torch.cuda.synchronize()  # Raises the fault of earlier work, which fails every launch.
        raise _LaunchError(_cause(error, name)) from error


def _cause(error: BaseException, name: str) -> str:
    """In the same words for all kernels, unless it is this one that does not compile."""
    files = "|".join(frame.filename for frame in traceback.extract_tb(error.__traceback__))
    if "triton/runtime/build.py" in files or "C compiler" in str(error):
        return _NO_COMPILER
    while error.__cause__ is not None:  # Triton wraps an error once for each calling function.
        error = error.__cause__
    text = getattr(error, "error_message", None) or str(error)
    words = f"{type(error).__name__}: {' '.join(text.split()):.200}"
    return f"{name} does not compile, {words}" if "triton/compiler/" in files else words
