"""Sums of products, ``(a * b).sum(axes)``, with nothing stored in between.

``a`` and ``b`` are real or complex, have the same number of axes, and broadcast. They have five
at most, or six of which the last two are alike and are not summed.
The gradients are such sums too, so on a CPU one kernel serves both passes. That is no registered
operator: the calls are many and small, and a compiler does better with the twin, which it can
fuse. On a GPU each call is a formula, or a part of the formula that makes it.
"""

from typing import Any

import torch
from torch import Tensor

from ncma_torch.kernels.contract import cpu, reference
from ncma_torch.kernels.derivatives import transformed
from ncma_torch.kernels.formula import formula


def times(a: Tensor, b: Tensor, *axes: int) -> Tensor:
    """``a b``, summed over ``axes``, which count from the front."""
    return _run(a, b, axes, False, False)


def inner(a: Tensor, b: Tensor, *axes: int, real: bool = False) -> Tensor:
    """``conj(a) b`` or its real part, summed over ``axes``."""
    return _run(a, b, axes, True, real)


def squares(values: Tensor, *axes: int) -> Tensor:
    """``|values|²``, summed over ``axes``."""
    return _run(values, values, axes, True, True)


def _run(a: Tensor, b: Tensor, axes: tuple[int, ...], conjugate: bool, real: bool) -> Tensor:
    if isinstance(a, Tensor) and a.ndim == 6:
        return _run(a.flatten(4), b.flatten(4), axes, conjugate, real).unflatten(-1, a.shape[4:])
    if not cpu.serves(a, b) or transformed(a) or transformed(b):
        if a is b and conjugate and real:
            return _squares(a, *axes)
        return _products(a, b, conjugate, real, *axes)
    wanted = torch.is_grad_enabled() and (a.requires_grad or b.requires_grad)
    return (_Native.apply if wanted else cpu.contract)(a, b, axes, conjugate, real)


@formula("abcde abcde")
def _products(a: Tensor, b: Tensor, conjugate: bool, real: bool, *axes: int) -> Tensor:
    return reference.contract(a, b, axes, conjugate, real)


@formula("abcde")
def _squares(values: Tensor, *axes: int) -> Tensor:
    return reference.contract(values, values, axes, True, True)


class _Native(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, a: Tensor, b: Tensor, *settings: Any) -> Tensor:
        ctx.save_for_backward(a, b)
        ctx.settings, ctx.square = settings, a is b and settings[1:] == (True, True)
        return cpu.contract(a, b, *settings)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        (a, b), (axes, conjugate, _) = ctx.saved_tensors, ctx.settings
        for axis in sorted(axes):
            grad = grad.unsqueeze(axis)
        plain = torch.is_grad_enabled() or not cpu.serves(grad, a) or transformed(grad)
        pull = reference.summed_like if plain else cpu.summed_like
        grad = (2 * grad if ctx.square else grad).expand(list(map(max, a.shape, b.shape)))
        to_a = to_b = None
        if ctx.needs_input_grad[0] and not ctx.square:
            to_a = pull(a, grad, b, True) if conjugate else pull(a, b, grad, True)
        if ctx.needs_input_grad[1]:
            to_b = pull(b, a, grad, not conjugate)
        return to_a, to_b, None, None, None
