"""Native sums of products, for single-precision CPU tensors."""

import torch
from torch import Tensor

from ncma_torch.kernels import native
from ncma_torch.kernels.contract import reference

_SINGLE = (torch.float32, torch.complex64)
_AXES = 5


def contract(a: Tensor, b: Tensor, axes: list[int], conjugate: bool, real: bool) -> Tensor:
    if not _served(a, b):
        return reference.contract(a, b, axes, conjugate, real)
    full = _broadcast(a, b)
    real = real or not (a.is_complex() or b.is_complex())
    out = a.new_empty([n for i, n in enumerate(full) if i not in axes], dtype=_SINGLE[not real])
    _write(out.view(_summed(full, axes)), a, b, conjugate)
    return out


def contract_backward(
    grad: Tensor, a: Tensor, b: Tensor, axes: list[int], conjugate: bool, real: bool
) -> list[Tensor]:
    if not _served(a, b):
        return reference.contract_backward(grad, a, b, axes, conjugate, real)
    full = _broadcast(a, b)
    grad = grad.reshape(_summed(full, axes)).expand(full)
    to_a, to_b = a.new_empty(a.shape), b.new_empty(b.shape)
    _write(to_a, *((grad, b) if conjugate else (b, grad)), True)
    _write(to_b, a, grad, not conjugate)
    return [to_a, to_b]


def _served(a: Tensor, b: Tensor) -> bool:
    single = a.dtype in _SINGLE and b.dtype in _SINGLE
    fits = a.ndim == b.ndim <= _AXES and a.numel() > 0 and b.numel() > 0
    return single and fits and native.active_kernels() != native.PLAIN


def _broadcast(a: Tensor, b: Tensor) -> list[int]:
    return list(map(max, a.shape, b.shape))


def _summed(shape: list[int], axes: list[int]) -> list[int]:
    return [1 if i in axes else n for i, n in enumerate(shape)]


def _write(out: Tensor, a: Tensor, b: Tensor, conjugate: bool) -> None:
    """``out`` has length 1 on the axes to sum over."""
    front = (None,) * (_AXES - out.ndim)
    arrays = [x for t in (a, b, out) for x in (t.numpy(force=True)[front], not t.is_complex())]
    native.call("contract", max(a.numel(), b.numel()), *arrays, conjugate)
