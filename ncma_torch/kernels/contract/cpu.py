"""Native sums of products, for single-precision CPU tensors."""

import torch
from torch import Tensor

from ncma_torch._torch_internals import count_dispatch_modes, func_is_active
from ncma_torch.kernels import native

_SINGLE = (torch.float32, torch.complex64)
_AXES = 5


def serves(a: Tensor, b: Tensor) -> bool:
    """Whether the kernel can take these. Whatever traces torch's operations gets the twin."""
    if torch.compiler.is_compiling() or torch.jit.is_tracing():
        return False
    if count_dispatch_modes() or func_is_active():
        return False
    plain = all(type(v) is Tensor and v.is_cpu and v.dtype in _SINGLE and v.numel() for v in (a, b))
    return plain and a.ndim == b.ndim <= _AXES and native.active_kernels() != native.PLAIN


def contract(a: Tensor, b: Tensor, axes: tuple[int, ...], conjugate: bool, real: bool) -> Tensor:
    full = list(enumerate(map(max, a.shape, b.shape)))
    real = real or not (a.is_complex() or b.is_complex())
    out = a.new_empty([n for i, n in full if i not in axes], dtype=_SINGLE[not real])
    _write(out.view([1 if i in axes else n for i, n in full]) if axes else out, a, b, conjugate)
    return out


def summed_like(like: Tensor, a: Tensor, b: Tensor, conjugate: bool) -> Tensor:
    out = like.new_empty(like.shape)
    _write(out, a, b, conjugate)
    return out


def _write(out: Tensor, a: Tensor, b: Tensor, conjugate: bool) -> None:
    """``out`` has length 1 on the axes to sum over."""
    front, arrays = (None,) * (_AXES - out.ndim), []
    for value in a, b, out:
        dense = value.contiguous() if value.stride(-1) > 1 else value
        arrays += [native.buffer(dense)[front], not value.is_complex()]
    native.call("contract", max(a.numel(), b.numel()), *arrays, conjugate)
