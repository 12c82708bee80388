"""The operator ``ncma_torch::contract``: ``(a * b).sum(axes)`` with nothing stored in between.

``a`` and ``b`` are real or complex, have the same number of axes, five at most, and broadcast.
The gradients are such sums too, so one kernel serves both passes.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from ncma_torch.kernels.contract import cpu, reference
from ncma_torch.kernels.derivatives import differentiate_natively

_NAME = "ncma_torch::contract"
_ARGUMENTS = "Tensor a, Tensor b, int[] axes, bool conjugate, bool real"
torch.library.define(_NAME, f"({_ARGUMENTS}) -> Tensor")
torch.library.impl(_NAME, "default", reference.contract)
torch.library.impl(_NAME, "cpu", cpu.contract)
torch.library.register_fake(_NAME, reference.contract)

_BACKWARD = f"{_NAME}_backward"
torch.library.define(_BACKWARD, f"(Tensor grad, {_ARGUMENTS}) -> Tensor[]")
torch.library.impl(_BACKWARD, "default", reference.contract_backward)
torch.library.impl(_BACKWARD, "cpu", cpu.contract_backward)
torch.library.register_fake(_BACKWARD, reference.contract_backward)

differentiate_natively(_NAME, reference.contract, 2)

_contract = torch.ops.ncma_torch.contract.default


def times(a: Tensor, b: Tensor, *axes: int) -> Tensor:
    """``a b``, summed over ``axes``, which count from the front."""
    return _run(a, b, axes, False, False)


def inner(a: Tensor, b: Tensor, *axes: int, real: bool = False) -> Tensor:
    """``conj(a) b`` or its real part, summed over ``axes``."""
    return _run(a, b, axes, True, real)


def squares(values: Tensor, *axes: int) -> Tensor:
    """``|values|²``, summed over ``axes``."""
    return _run(values, values, axes, True, True)


def _run(a: Tensor, b: Tensor, axes: Sequence[int], conjugate: bool, real: bool) -> Tensor:
    return (_contract if a.is_cpu else reference.contract)(a, b, list(axes), conjugate, real)
