"""Tables that depend only on settings: made once for each device, and never written to."""

import functools
import hashlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
import torch
from torch import Tensor

from ncma_torch._torch_internals import outside_func, untraced

Maker = TypeVar("Maker", bound=Callable[..., Any])


_captured: dict[int, Any] = {}


def capturing() -> bool:
    """Whether a CUDA graph is being captured."""
    return torch.cuda.is_initialized() and torch.cuda.is_current_stream_capturing()


def held(table: Any) -> Any:
    """A CUDA graph knows only a table's address, so one that it uses must outlive the cache."""
    if capturing():
        _captured[id(table)] = table
    return table


def constant(make: Maker, traceable: bool = False) -> Maker:
    """Remember what a function of hashable arguments returns.

    ``torch.compile`` breaks its graph to look it up, since it cannot trace NumPy or hashes.
    """

    @functools.lru_cache(maxsize=32)
    def remembered(*arguments: Any) -> Any:
        # A table made in inference mode, or inside torch.func, could not be used later.
        with (
            torch.inference_mode(False),
            outside_func(),
            torch.autocast("cpu", enabled=False),
            torch.device("cpu"),
        ):
            return make(*arguments)

    @untraced
    def look_up(*arguments: Any) -> Any:
        return held(remembered(*arguments))

    @functools.wraps(make)
    def table(*arguments: Any) -> Any:
        if torch.compiler.is_dynamo_compiling() and not traceable:
            return look_up(*arguments)
        traced = torch.compiler.is_dynamo_compiling() or type(torch.empty(0)) is not Tensor
        return make(*arguments) if traced else held(remembered(*arguments))

    return cast(Maker, table)


def traced_constant(make: Maker) -> Maker:
    """A :func:`constant` in plain torch, which becomes part of a compiled graph."""
    return constant(make, traceable=True)


@traced_constant
def indices(values: tuple[int, ...], device: torch.device) -> Tensor:
    return torch.tensor(values, dtype=torch.int64, device=device)


@traced_constant
def identity(size: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    return torch.eye(size, dtype=dtype, device=device)


def fixed_bytes(label: str, count: int) -> bytes:
    """Bytes that look random and that anyone can make again: SHAKE-128 of an ASCII label."""
    return hashlib.shake_128(label.encode("ascii")).digest(count)


def fingerprint(values: Tensor | np.ndarray) -> str:
    """For a repr: an array's shape, and a hash that tells its values from any others."""
    listed = values.to_dense().tolist() if isinstance(values, Tensor) else values.tolist()
    digest = hashlib.sha256(repr(listed).encode()).hexdigest()
    return f"<{list(values.shape)} values, sha256 {digest[:12]}>"
