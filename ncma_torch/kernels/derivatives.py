"""Derivatives of an operator, of any order and mode, from its plain torch twin."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch import Tensor
from torch.autograd import forward_ad

from ncma_torch._precision import own_precision
from ncma_torch._torch_internals import (
    DispatchKey,
    below_autograd,
    is_func_tensor,
    is_gradient_batch,
    set_key_excluded,
)

# Each differentiable operator in plain torch, which an exported file holds in its place.
TWINS: dict[Any, Callable[..., Any]] = {}


def differentiate_by_twin(operator: Any, twin: Callable[..., Any]) -> None:
    """Run ``twin`` in place of the operator's kernels whenever a derivative is needed."""

    def dispatch(*arguments: Any) -> Any:
        if any(isinstance(value, Tensor) and _needs_derivative(value) for value in arguments):
            return twin(*arguments)
        with below_autograd():
            return operator(*arguments)

    TWINS[operator] = twin
    torch.library.impl(operator.name(), "Autograd", dispatch)
    torch.library.impl(operator.name(), "FuncTorchBatchedDecomposition", twin)  # For vmap.


def differentiate_natively(
    operator: Any,
    gradient: Callable[..., Any],
    twin: Callable[..., Any],
    inputs: int,
    on_cpu: bool = True,
) -> None:
    """Ordinary backward passes use ``gradient``; all other modes use ``twin``.

    ``gradient`` takes the results' gradients and then the operator's arguments. It returns the
    gradients of the first ``inputs`` of those. Tensors precede the other arguments. Without
    ``on_cpu``, a CPU takes all its derivatives from ``twin``.
    """

    def kernel(*arguments: Any) -> Any:
        with below_autograd():
            return operator(*arguments)

    def plain(*arguments: Any) -> Any:
        with own_precision(arguments[0].device):
            return twin(*arguments)

    class Native(torch.autograd.Function):
        @staticmethod
        def forward(ctx: Any, *arguments: Any) -> Any:
            count = sum(isinstance(value, Tensor) for value in arguments)
            ctx.save_for_backward(*arguments[:count])
            ctx.settings = arguments[count:]
            return kernel(*arguments)

        @staticmethod
        def backward(ctx: Any, *grads: Tensor) -> tuple[Tensor | None, ...]:
            arguments = (*ctx.saved_tensors, *ctx.settings)
            rest = arguments[inputs:]
            if torch.is_grad_enabled() or any(map(transformed, grads)):
                pull = torch.func.vjp(lambda *some: plain(*some, *rest), *arguments[:inputs])[1]
                found = pull(grads if len(grads) > 1 else grads[0])
            else:
                with own_precision(grads[0].device):
                    found = gradient(*grads, *arguments)
            return (*found, *[None] * len(rest))

    def dispatch(*arguments: Any) -> Any:
        tensors = [value for value in arguments if isinstance(value, Tensor)]
        if any(map(transformed, tensors)):
            return plain(*arguments)
        tracked = Native.apply if on_cpu or not tensors[0].is_cpu else twin
        with own_precision(tensors[0].device):
            return (tracked if any(map(_needs_derivative, tensors)) else kernel)(*arguments)

    TWINS[operator] = twin
    torch.library.impl(operator.name(), "Autograd", dispatch)
    torch.library.impl(operator.name(), "FuncTorchBatchedDecomposition", plain)


def transformed(tensor: Tensor) -> bool:
    """Whether it belongs to ``torch.func``, to a batch of gradients or to forward mode."""
    if is_func_tensor(tensor) or is_gradient_batch(tensor):
        return True
    return forward_ad.unpack_dual(tensor).tangent is not None


@contextlib.contextmanager
def with_autograd() -> Iterator[None]:
    """For the twin of a gradient: inside an operator, autograd may be switched off."""
    with (
        set_key_excluded(DispatchKey.AutogradFunctionality, False),
        set_key_excluded(DispatchKey.ADInplaceOrView, False),
        torch.enable_grad(),
    ):
        yield


def _needs_derivative(tensor: Tensor) -> bool:
    backward = tensor.requires_grad and torch.is_grad_enabled()
    return backward or forward_ad.unpack_dual(tensor).tangent is not None
