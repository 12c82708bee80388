"""Argument checks shared by the building blocks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ncma_torch._torch_internals import is_func_tensor
from ncma_torch.errors import InputError

_FLOATS = (torch.float16, torch.bfloat16, torch.float32, torch.float64)
_DTYPES = {
    "bool": (torch.bool,),
    "uint8": (torch.uint8,),
    "uint8 or bool": (torch.uint8, torch.bool),
    "int64": (torch.int64,),
    "float": _FLOATS,
    "complex": (torch.complex64, torch.complex128),
}


def plain(value: Any) -> Any:
    """NumPy's and torch's numbers as Python's, and their arrays as lists. All else is kept."""
    if isinstance(value, (Tensor, np.ndarray, np.generic)):
        return value.tolist()
    if isinstance(value, (list, tuple)):
        items = [plain(item) for item in value]
        return items if isinstance(value, list) else tuple(items)
    return value


def make_plain(settings: object) -> None:
    """:func:`plain` for each field of a frozen dataclass, with tuples for arrays."""
    vars(settings).update({name: _frozen(plain(value)) for name, value in vars(settings).items()})


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if type(value) in (list, tuple) else value


def described(value: object) -> str:
    """For a message: a tensor's dtype and shape, or the type of anything else."""
    if isinstance(value, Tensor):
        return f"{value.dtype} of shape {list(value.shape)}"
    return type(value).__name__


def check_tensor(name: str, value: object, kind: str, *axes: str | int) -> None:
    """Require a tensor of shape ``[..., *axes]``: a number fixes an axis, a name leaves it free."""
    if not (
        isinstance(value, Tensor)
        and value.dtype in _DTYPES[kind]
        and value.ndim >= len(axes)
        and all(
            isinstance(axis, str) or axis == size
            for axis, size in zip(axes, value.shape[value.ndim - len(axes) :], strict=True)
        )
    ):
        wanted = ", ".join(["...", *map(str, axes)])
        raise InputError(
            f"{name} must be a {kind} tensor of shape [{wanted}], got {described(value)}"
        )


def check_broadcast(name: str, value: Tensor, shape: Sequence[int]) -> None:
    """Require that ``value`` can be expanded to ``shape``."""
    if value.ndim > len(shape) or any(
        size != 1 and size != target
        for size, target in zip(value.shape[::-1], shape[::-1], strict=False)
    ):
        raise InputError(f"{name} must broadcast to shape {list(shape)}, got {list(value.shape)}")


def check_count(name: str, value: object, low: int, high: int) -> int:
    """Require a whole number from ``low`` to ``high``, and return it as Python's."""
    count: int = value if isinstance(value, int) else plain(value)
    if isinstance(count, bool) or not hasattr(count, "__index__") or not low <= count <= high:
        raise InputError(f"{name} must be a whole number from {low} to {high:,}, got {count!r:.80}")
    return count


def readable(value: Tensor) -> bool:
    """Whether values may be checked: reading them would stall a GPU or break a graph."""
    if value.device.type != "cpu" or torch.compiler.is_compiling() or not value.numel():
        return False
    return not is_func_tensor(value)


def check_bits(name: str, value: Tensor) -> None:
    if readable(value) and (top := int(value.max())) > 1:
        raise InputError(f"{name} must hold only 0 and 1, got {top}; unpack bytes into bits first")


def check_below(name: str, value: Tensor, limit: int) -> None:
    if readable(value) and (top := int(value.max())) >= limit:
        raise InputError(f"{name} must hold values below {limit}, got {top}")


def check_device(name: str, value: Tensor, other_name: str, other: Tensor) -> None:
    if value.device != other.device:
        raise InputError(f"{name} is on {value.device}, but {other_name} is on {other.device}")
