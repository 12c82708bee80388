"""Makes an operator of torch's from a schema, a twin and the fast back ends."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from ncma_torch.kernels.derivatives import differentiate_by_twin

Function = Callable[..., Any]


def register(
    schema: str,
    twin: Function | None,
    cpu: Function | None,
    gpu: Function | None = None,
    *,
    shapes: Function | None = None,
    differentiable: bool = False,
) -> Any:
    """Define ``ncma_torch::name`` from ``"name(arguments) -> results"``, and return it.

    Args:
        twin: plain torch, for every device that has no back end of its own.
        shapes: gives empty results, for tracing. It may be left out if the twin reads no values.
        differentiable: whether the twin runs instead when a derivative is needed.
    """
    short = schema.partition("(")[0]
    name = f"ncma_torch::{short}"
    torch.library.define(name, schema.removeprefix(short))
    for device, function in ("default", twin), ("cpu", cpu), ("cuda", gpu):
        if function:
            torch.library.impl(name, device, function)
    torch.library.register_fake(name, shapes or twin)
    operator = getattr(torch.ops.ncma_torch, short).default
    if twin and differentiable:
        differentiate_by_twin(operator, twin)
    return operator


def like(*tensors: Tensor) -> list[Tensor]:
    """Empty, contiguous results in the shapes of these."""
    return [tensor.new_empty(tensor.shape) for tensor in tensors]
