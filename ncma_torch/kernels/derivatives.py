"""Derivatives of an operator, of any order and mode, from its plain torch twin."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.autograd import forward_ad

from ncma_torch._precision import own_precision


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


def differentiate_natively(name: str, twin: Callable[..., Any], inputs: int) -> None:
    """Ordinary backward passes use the operator ``name_backward``; all other modes use ``twin``.

    That operator takes the results' gradients and then as many arguments as it needs. It returns
    the gradients of the first ``inputs`` arguments. Tensors precede the other arguments.
    """
    short = name.partition("::")[2]
    operator = getattr(torch.ops.ncma_torch, short).default
    gradient = getattr(torch.ops.ncma_torch, f"{short}_backward").default

    def kernel(*arguments: Any) -> Any:
        with torch._C._AutoDispatchBelowAutograd():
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
                    found = gradient(*(*grads, *arguments)[: len(gradient._schema.arguments)])
            return (*found, *[None] * len(rest))

    def dispatch(*arguments: Any) -> Any:
        tensors = [value for value in arguments if isinstance(value, Tensor)]
        if any(map(transformed, tensors)):
            return plain(*arguments)
        with own_precision(tensors[0].device):
            return (Native.apply if any(map(_needs_derivative, tensors)) else kernel)(*arguments)

    torch.library.impl(name, "Autograd", dispatch)
    torch.library.impl(name, "FuncTorchBatchedDecomposition", plain)


def transformed(tensor: Tensor) -> bool:
    """Whether it belongs to ``torch.func``, to a batch of gradients or to forward mode."""
    functorch = torch._C._functorch
    if functorch.is_functorch_wrapped_tensor(tensor) or functorch.is_legacy_batchedtensor(tensor):
        return True
    return forward_ad.unpack_dual(tensor).tangent is not None


def _needs_derivative(tensor: Tensor) -> bool:
    backward = tensor.requires_grad and torch.is_grad_enabled()
    return backward or forward_ad.unpack_dual(tensor).tangent is not None
