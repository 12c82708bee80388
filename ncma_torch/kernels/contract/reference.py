"""Sums of products and their gradients in plain torch."""

from torch import Tensor

from ncma_torch.kernels.phasors import power


def contract(a: Tensor, b: Tensor, axes: tuple[int, ...], conjugate: bool, real: bool) -> Tensor:
    if a is b and conjugate and real and a.is_complex():
        product = power(a)
    else:
        product = (a.conj() if conjugate else a) * b
    product = product.sum(axes) if axes else product
    return product.real if real else product


def summed_like(like: Tensor, a: Tensor, b: Tensor, conjugate: bool) -> Tensor:
    """The product, summed to the shape of ``like`` and in its dtype."""
    product = contract(a, b, (), conjugate, not like.is_complex())
    return product.sum_to_size(like.shape).to(like.dtype)
