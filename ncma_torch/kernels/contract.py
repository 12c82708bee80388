"""Sums of products, ``(a * b).sum(axes)``, with nothing stored in between.

``a`` and ``b`` are real or complex, have the same number of axes, and broadcast. They have five
at most, or six of which the last two are alike and are not summed.
Each call is a formula, or a part of the formula that makes it.
"""

from torch import Tensor

from ncma_torch.kernels.formula import formula
from ncma_torch.kernels.phasors import power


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
    if a is b and conjugate and real:
        return _squares(a, *axes)
    return _products(a, b, conjugate, real, *axes)


@formula("abcde abcde")
def _products(a: Tensor, b: Tensor, conjugate: bool, real: bool, *axes: int) -> Tensor:
    product = _summed((a.conj() if conjugate else a) * b, axes)
    return product.real if real else product


@formula("abcde")
def _squares(values: Tensor, *axes: int) -> Tensor:
    return _summed(power(values) if values.is_complex() else values * values, axes)


def _summed(values: Tensor, axes: tuple[int, ...]) -> Tensor:
    return values.sum(axes) if axes else values
