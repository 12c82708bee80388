"""Tables that depend only on settings: made once for each device, and never written to."""

import functools
import hashlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
import torch
from torch import Tensor

Maker = TypeVar("Maker", bound=Callable[..., Any])


def constant(make: Maker) -> Maker:
    """Remember what a function of hashable arguments returns, except while it is being traced."""

    @functools.lru_cache(maxsize=32)
    def remembered(*arguments: Any) -> Any:
        # A table made in inference mode could not be used in training later.
        with torch.inference_mode(False), torch.autocast("cpu", enabled=False), torch.device("cpu"):
            return make(*arguments)

    @functools.wraps(make)
    def table(*arguments: Any) -> Any:
        traced = torch.compiler.is_compiling() or type(torch.empty(0)) is not Tensor
        return make(*arguments) if traced else remembered(*arguments)

    return cast(Maker, table)


@constant
def indices(values: tuple[int, ...], device: torch.device) -> Tensor:
    return torch.tensor(values, dtype=torch.int64, device=device)


def fixed_bytes(label: str, count: int) -> bytes:
    """Bytes that look random and that anyone can make again: SHAKE-128 of an ASCII label."""
    return hashlib.shake_128(label.encode("ascii")).digest(count)


def fingerprint(values: Tensor | np.ndarray) -> str:
    """For a repr: an array's shape, and a hash that tells its values from any others."""
    listed = values.to_dense().tolist() if isinstance(values, Tensor) else values.tolist()
    digest = hashlib.sha256(repr(listed).encode()).hexdigest()
    return f"<{list(values.shape)} values, sha256 {digest[:12]}>"
