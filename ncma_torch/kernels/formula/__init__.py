"""The operator ``ncma_torch::formula``: a function of tensors in one launch, its gradient in one.

The function is plain torch, and is its own twin. It may broadcast, work element by element, sum
and average, on real and complex values; ``traced.py`` has all that it may call. It is traced
once and differentiated. On a GPU one Triton kernel is unrolled over the steps found, and on a CPU
a C kernel interprets them on tiles that its cache holds.

The Triton kernel serves up to 2,048 values along the axes whose sums are used further.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import torch
from torch import Tensor

from ncma_torch._torch_internals import func_is_active
from ncma_torch.kernels.derivatives import transformed
from ncma_torch.kernels.formula import cpu, gpu, reference
from ncma_torch.kernels.formula.program import SINGLE
from ncma_torch.kernels.registration import register

Function = TypeVar("Function", bound=Callable[..., Any])

_ARGUMENTS = "Tensor first, Tensor[] others, str name, Scalar[] settings"
_ahead = register(f"formula({_ARGUMENTS}) -> Tensor[]", reference.evaluate, None, gpu.formula)
_back = register(
    f"formula_backward({_ARGUMENTS}, Tensor?[] grads, bool[] wanted) -> Tensor[]",
    reference.pull,
    None,
    gpu.formula_backward,
)


def _forward(first: Tensor, *rest: Any) -> Any:
    """A CPU's calls are many and small, so they are spared the dispatcher."""
    return (cpu.formula if first.is_cpu else _ahead)(first, *rest)


def _backward(first: Tensor, *rest: Any) -> Any:
    return (cpu.formula_backward if first.is_cpu else _back)(first, *rest)


def formula(letters: str) -> Callable[[Function], Function]:
    """Let a function of tensors, and then of numbers, run as one kernel where there is one.

    Args:
        letters: a word for each tensor, with a letter for each of its axes, as ``"nuk nk"``.
            Any axis may have length 1, and a tensor may lack its last ones. All words start with
            the batch's letter. A product of a tensor with itself over two axes needs it twice.
    """
    words = letters.split()
    order = sorted(dict.fromkeys("".join(words)), key=lambda letter: -_behind(letter, words))
    axes = tuple(tuple(map(order.index, word)) for word in words)

    def fuse(function: Function) -> Function:
        name = f"{function.__module__}.{function.__qualname__}"
        reference.FORMULAS[name] = reference.Formula(function, axes)

        @functools.wraps(function)
        def run(*arguments: Any) -> Any:
            if not _is_served(arguments[0]):
                return function(*arguments)
            tensors = [value for value in arguments if isinstance(value, Tensor)]
            if len(tensors) > len(words) or not all(map(_fits, tensors)):
                return function(*arguments)
            settings = list(arguments[len(tensors) :])
            if torch.is_grad_enabled() and any(tensor.requires_grad for tensor in tensors):
                results = _Fused.apply(name, settings, *tensors)
            else:
                results = tuple(_forward(tensors[0], tensors[1:], name, settings))
            return results if len(results) > 1 else results[0]

        return cast(Function, run)

    return fuse


def _behind(letter: str, words: list[str]) -> int:
    return max(len(word.partition(letter)[2]) for word in words)


def _is_served(first: Any) -> bool:
    """Not inside another formula. A compiler is given the twin, which it can fuse with more."""
    if not isinstance(first, Tensor) or torch.compiler.is_compiling():
        return False
    if torch.jit.is_tracing() or func_is_active():
        return False
    return gpu.serves(first.device) if first.is_cuda else first.is_cpu and cpu.serves()


def _fits(tensor: Tensor) -> bool:
    plain = type(tensor) in (Tensor, torch.nn.Parameter) and not transformed(tensor)
    return plain and tensor.dtype in SINGLE and tensor.numel() > 0


class _Fused(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, name: str, settings: list[float], *tensors: Tensor) -> tuple[Tensor, ...]:
        ctx.save_for_backward(*tensors)
        ctx.set_materialize_grads(False)
        ctx.formula = name, settings
        return tuple(_forward(tensors[0], tensors[1:], name, settings))

    @staticmethod
    def backward(ctx: Any, *grads: Tensor | None) -> tuple[Tensor | None, ...]:
        tensors, (name, settings) = ctx.saved_tensors, ctx.formula
        rest = name, settings, grads, ctx.needs_input_grad[2:]
        again = torch.is_grad_enabled()
        if again or any(transformed(grad) for grad in grads if grad is not None):
            with torch.enable_grad():
                found = iter(reference.differentiate(tensors, *rest, again))
        else:
            found = iter(_backward(tensors[0], tensors[1:], *rest))
        return tuple(next(found) if wanted else None for wanted in ctx.needs_input_grad)
