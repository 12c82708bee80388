"""Sums of products and their gradients in plain torch."""

from torch import Tensor


def contract(a: Tensor, b: Tensor, axes: list[int], conjugate: bool, real: bool) -> Tensor:
    product = (a.conj() if conjugate else a) * b
    product = product.sum(axes) if axes else product
    return (product.real if real else product).contiguous()


def contract_backward(
    grad: Tensor, a: Tensor, b: Tensor, axes: list[int], conjugate: bool, real: bool
) -> list[Tensor]:
    for axis in sorted(axes):
        grad = grad.unsqueeze(axis)
    grad = grad.expand([n if m == 1 else m for m, n in zip(a.shape, b.shape, strict=True)])
    pulled = (grad.conj() * b, grad * a) if conjugate else (grad * b.conj(), grad * a.conj())
    return [
        (to if value.is_complex() else to.real).sum_to_size(value.shape).to(value.dtype).contiguous()
        for to, value in zip(pulled, (a, b), strict=True)
    ]
