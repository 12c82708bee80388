"""Derivatives of an operator, of any order and mode, from its plain torch twin."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.autograd import forward_ad


def differentiate_by_twin(name: str, twin: Callable[..., Any]) -> None:
    """Run ``twin`` in place of the operator's kernels whenever a derivative is needed."""
    operator = getattr(torch.ops.ncma_torch, name.partition("::")[2]).default

    def dispatch(*arguments: Any) -> Any:
        if any(isinstance(value, Tensor) and _needs_derivative(value) for value in arguments):
            return twin(*arguments)
        with torch._C._AutoDispatchBelowAutograd():
            return operator(*arguments)

    torch.library.impl(name, "Autograd", dispatch)
    torch.library.impl(name, "FuncTorchBatchedDecomposition", twin)  # For vmap.


def _needs_derivative(tensor: Tensor) -> bool:
    backward = tensor.requires_grad and torch.is_grad_enabled()
    return backward or forward_ad.unpack_dual(tensor).tangent is not None
