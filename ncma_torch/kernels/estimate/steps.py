"""Steps of the estimate that other callers share: operators where they have a kernel."""

import functools
from typing import Any

import torch
from torch import Tensor

from ncma_torch._precision import own_precision
from ncma_torch.kernels import gpu
from ncma_torch.kernels.derivatives import differentiate_natively, with_autograd
from ncma_torch.kernels.estimate.filters import Filters
from ncma_torch.kernels.frames.cells import Cells
from ncma_torch.kernels.frames.twin import conjugating
from ncma_torch.kernels.registration import Function, like, register

TABLES = "Tensor[] cells, Tensor[] filters"


def step(
    schema: str,
    twin: Function,
    launcher: Function,
    gradient: Function | None = None,
    cpu: Function | None = None,
    cpu_gradient: Function | None = None,
) -> Function:
    """A function like ``twin``, which is an operator on a GPU, and on a CPU if it has ``cpu``.

    Elsewhere autograd records the twin itself, which spares a backward pass its repetition.

    Args:
        schema: as for ``register``. If it ends in ``TABLES``, the three functions are given a
            ``Cells`` and a ``Filters`` there.
        gradient: launch code that takes the result's gradient and the arguments, and returns the
            gradients of all tensors. Without it the twin runs when a derivative is needed.
        cpu: a native back end. Without ``cpu_gradient``, it is for calls that need no derivative.
    """
    plain = as_kernel(twin)
    back_ends = as_kernel(cpu) if cpu else None, _guarded(launcher, plain)
    operator = register(schema, plain, *back_ends, differentiable=not gradient)
    if gradient:
        name, _, arguments = schema.partition(" -> ")[0].partition("(")
        inputs, pulled = arguments.count("Tensor "), as_kernel(gradient_of(twin))
        backward = register(
            f"{name}_backward(Tensor grad, {arguments} -> Tensor[]",
            pulled,
            as_kernel(cpu_gradient) if cpu_gradient else None,
            _guarded(gradient, pulled),
            shapes=lambda grad, *given: like(*given[:inputs]),
        )
        differentiate_natively(operator, backward, plain, inputs, on_cpu=bool(cpu_gradient))

    @functools.wraps(twin)
    def run(*arguments: Any) -> Any:
        first = arguments[0]
        served = first.is_cuda or (cpu and first.is_cpu and not torch.compiler.is_compiling())
        return (operator if served else twin)(*arguments)

    return run


def as_kernel(function: Function) -> Function:
    """Takes lists for tables that come last, gives contiguous results, and keeps its precision."""

    @conjugating
    @functools.wraps(function)
    def run(*arguments: Any) -> Any:
        if isinstance(arguments[-1], list | tuple):
            arguments = *arguments[:-2], Cells(*arguments[-2]), Filters(*arguments[-1])
        with own_precision(arguments[0].device):
            found = function(*arguments)
        if isinstance(found, Tensor):
            return found.contiguous()
        return tuple(result.contiguous() for result in found)

    return run


def gradient_of(twin: Function) -> Function:
    """The twin of a ``gradient``."""

    def pulled(grad: Tensor, *arguments: Any) -> Any:
        *inputs, cells, filters = arguments
        with with_autograd():
            inputs = [value.detach().requires_grad_() for value in inputs]
            return torch.autograd.grad(twin(*inputs, cells, filters), inputs, grad)

    return pulled


def _guarded(launcher: Function, twin: Function) -> Function:
    @functools.wraps(launcher)
    def run(*arguments: Any) -> Any:
        tensors = [value for value in arguments if isinstance(value, Tensor)]
        gpu.needs(tensors[0].numel() > 0 and all(map(gpu.supports, tensors[1:])))
        return launcher(*arguments)

    return gpu.or_twin(twin)(as_kernel(run))
