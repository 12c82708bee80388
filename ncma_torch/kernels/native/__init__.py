"""Loads the C kernels and chooses their instruction set."""

import functools
import importlib
import os
import sys
import warnings
from collections.abc import Callable
from types import ModuleType
from typing import Any

import torch
from torch import Tensor

from ncma_torch.errors import unknown_choice
from ncma_torch.kernels.bits import nan_error

PLAIN = "torch"
GENERATORS = [0o133, 0o171]  # The one convolutional code that the fast kernels decode.
_WORK_PER_THREAD = 1 << 15
_REMEDIES = {
    "win32": "They cannot be built on Windows itself; to have them, install it under WSL 2.",
    "darwin": "To build them, run 'xcode-select --install', and install ncma-torch again.",
}
_REMEDY = (
    "To build them, install gcc or clang and Python's headers (on Debian and Ubuntu, "
    "build-essential and python3-dev), and install ncma-torch again."
)


@functools.cache
def _module() -> ModuleType | None:
    try:
        return importlib.import_module("ncma_torch.kernels.native._kernels")
    except ImportError as error:
        warnings.warn(
            f"ncma-torch has no C kernels ({error}) and uses its plain PyTorch implementation, "
            f"which is far slower. {_REMEDIES.get(sys.platform, _REMEDY)}",
            RuntimeWarning,
            stacklevel=1,
        )
        return None


def available_kernels() -> tuple[str, ...]:
    """The CPU back ends that can run here, best first. The last is always ``"torch"``."""
    module = _module()
    return (*module.instruction_sets(), PLAIN) if module else (PLAIN,)


def active_kernels() -> str:
    """The CPU back end in use: the best one, unless ``NCMA_KERNELS`` names another.

    Returns:
        The instruction set of the C kernels, such as ``"avx2"``, or ``"torch"`` for the plain
        PyTorch implementation.

    Examples:
        >>> import ncma_torch as nt
        >>> import os
        >>> from unittest import mock
        >>> with mock.patch.dict(os.environ, NCMA_KERNELS="torch"):
        ...     nt.active_kernels()
        'torch'
    """
    wanted = os.environ.get("NCMA_KERNELS")
    if wanted == PLAIN:
        return PLAIN
    available = available_kernels()
    if wanted and wanted not in available:
        raise unknown_choice("NCMA_KERNELS", wanted, available)
    return wanted or available[0]


class _UnservedError(Exception):
    pass


def or_twin(
    twin: Callable[..., Any], dtype: torch.dtype | None = None
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """A CPU back end gives way to ``twin`` unless the C kernels are in use and can serve it.

    They can if its first argument is of ``dtype``, and all that it :func:`needs` holds.
    """

    def guard(back_end: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(back_end)
        def run(*arguments: Any) -> Any:
            try:
                if dtype in (None, arguments[0].dtype) and active_kernels() != PLAIN:
                    return back_end(*arguments)
            except _UnservedError:
                pass
            except FloatingPointError:  # Only the decoders refuse NaN.
                raise nan_error() from None
            return twin(*arguments)

        return run

    return guard


def needs(condition: bool) -> None:
    """Inside :func:`or_twin`: leave the call to the twin unless this holds."""
    if not condition:
        raise _UnservedError


def call(kernel: str, work: int, *arguments: object) -> Any:
    """Run a kernel on CPU tensors. ``work`` counts values, so that a small job takes one thread."""
    threads = torch.get_num_threads() if work >= 2 * _WORK_PER_THREAD else 1
    buffers = [buffer(a) if isinstance(a, Tensor) else a for a in arguments]
    return getattr(_module(), kernel)(active_kernels(), threads, *buffers)


def packed(*tensors: Tensor) -> list[Tensor]:
    return [tensor.contiguous() for tensor in tensors]


def cells(y: Tensor, h: Tensor, noise_var: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """An observation as the kernels take it: every axis in full, with any strides."""
    return y, h.resolve_conj().expand(*y.shape, -1), noise_var.expand(y.shape)


def buffer(tensor: Tensor) -> Any:
    # Forcing takes several operations, which show in the time of a single frame.
    tracked = tensor.requires_grad and torch.is_grad_enabled()
    return tensor.numpy(force=tracked or tensor.is_conj() or tensor.is_neg())
