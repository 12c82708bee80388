"""Real operations that ONNX lacks or does badly, rewritten as simpler ones."""

import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from ncma_torch._torch_internals import unwatched
from ncma_torch.experiments.exporting.program import aten, mapped

_COMPARISONS = aten.eq, aten.ne, aten.lt, aten.le, aten.gt, aten.ge
_MASKS = {aten.where: 0, aten.masked_fill: 1}


def _diagonal(values: Tensor, offset: int = 0, first: int = 0, second: int = 1) -> Tensor:
    values = values.movedim((first, second), (-2, -1))
    rows, width = values.shape[-2:]
    down = torch.arange(max(-offset, 0), min(rows, width - offset))
    places = down * (width + 1) + offset
    return values.flatten(-2).index_select(-1, places)


def _diagonal_scatter(
    whole: Tensor, new: Tensor, offset: int = 0, first: int = 0, second: int = 1
) -> Tensor:
    whole = whole.movedim((first, second), (-2, -1))
    rows, columns = torch.arange(whole.shape[-2])[:, None], torch.arange(whole.shape[-1])
    places = torch.minimum(rows, columns).clamp(max=new.shape[-1] - 1)
    spread = new.index_select(-1, places.flatten()).unflatten(-1, places.shape)
    return torch.where(columns - rows == offset, spread, whole).movedim((-2, -1), (first, second))


def _slice_scatter(
    whole: Tensor, new: Tensor, axis: int = 0, start: Any = None, end: Any = None, step: int = 1
) -> Any:
    if step != 1:
        return NotImplemented
    start, size = slice(start, end).indices(whole.shape[axis])[0], new.shape[axis]
    before, after = aten.slice(whole, axis, 0, start), aten.slice(whole, axis, start + size)
    return torch.cat([before, new, after], axis)


def _select_scatter(whole: Tensor, new: Tensor, axis: int, place: int) -> Any:
    return _slice_scatter(whole, new.unsqueeze(axis), axis, place)


def _cat(parts: list[Tensor], axis: int = 0) -> Any:
    filled = [part for part in parts if part.numel()] or parts[:1]
    if len(filled) == 1:
        return filled[0].clone()
    dtype = max((part.dtype for part in parts), key=lambda d: (d.is_floating_point, d.itemsize))
    if len(filled) == len(parts) and all(part.dtype == dtype for part in parts):
        return NotImplemented
    return torch.cat([part.to(dtype) for part in filled], axis)


def _unfold(values: Tensor, axis: int, size: int, step: int) -> Tensor:
    axis %= values.ndim
    places = torch.arange(0, values.shape[axis] - size + 1, step)[:, None] + torch.arange(size)
    windows = values.index_select(axis, places.flatten()).unflatten(axis, places.shape)
    return windows.movedim(axis + 1, -1)


def _bucketize(values: Tensor, limits: Tensor, right: bool = False, **others: Any) -> Any:
    if limits.ndim != 1 or any(others.values()):
        return NotImplemented
    return (values[..., None] >= limits if right else values[..., None] > limits).long().sum(-1)


def _bessel_j0(x: Tensor) -> Tensor:
    """Bessel's integral by the midpoint rule; far out, the first terms of Hankel's expansion."""
    sines = ((torch.arange(32, dtype=x.dtype) + 0.5) * (math.pi / 64)).sin()
    far = x.abs().clamp(min=80)
    waves = (far - math.pi / 4 - 1 / (8 * far)).cos() * (2 / math.pi / far).sqrt()
    return torch.where(x.abs() < 80, (x[..., None] * sines).cos().mean(-1), waves)


def _atan2(y: Tensor, x: Tensor) -> Tensor:
    turn = torch.where(y < 0, -math.pi, math.pi) * (x < 0)
    return (y / torch.where(x == 0, torch.finfo(x.dtype).tiny, x)).atan() + turn


def _where(choice: Tensor, a: Tensor, b: Tensor) -> Any:
    if a.dtype == b.dtype == torch.bool:
        return (choice & a) | (~choice & b)
    return NotImplemented


def _sum(values: Tensor, *args: Any, **kwargs: Any) -> Any:
    wanted = kwargs.get("dtype") or (values.dtype if values.is_floating_point() else torch.int64)
    return NotImplemented if wanted == values.dtype else values.to(wanted).sum(*args)


def _variance(
    values: Tensor, axes: Any = None, correction: Any = None, keepdim: bool = False
) -> Any:
    axes = axes or list(range(values.ndim))
    count = math.prod(values.shape[axis] for axis in axes) - (
        1 if correction is None else correction
    )
    return (values - values.mean(axes, keepdim=True)).square().sum(axes, keepdim) / count


RULES: dict[Any, Callable[..., Any]] = {
    aten.diagonal: _diagonal,
    aten.diagonal_scatter: _diagonal_scatter,
    aten.slice_scatter: _slice_scatter,
    aten.select_scatter: _select_scatter,
    aten.cat: _cat,
    aten.unfold: _unfold,
    aten.bucketize: _bucketize,
    aten.searchsorted: lambda limits, values, **named: _bucketize(values, limits, **named),
    aten.special_bessel_j0: _bessel_j0,
    aten.atan2: _atan2,
    aten.where: _where,
    aten.sum: _sum,
    aten.var: _variance,
    aten._neg_view: torch.neg,
}


def promoted(op: Any, *args: Any, **kwargs: Any) -> Any:
    """An operation on mixed dtypes as one on a single dtype, which ONNX requires."""
    if torch.Tag.pointwise not in op.tags:
        return NotImplemented
    mask = _MASKS.get(op.overloadpacket)
    tensors = [arg for n, arg in enumerate(args) if isinstance(arg, Tensor) and n != mask]
    kinds = {tensor.dtype for tensor in tensors}
    if not kinds or (len(kinds) == 1 and tensors[0].is_floating_point()):
        return NotImplemented
    compared = op.overloadpacket in _COMPARISONS
    with unwatched():
        dtype = torch.result_type(*args[:2]) if compared else op(*args, **kwargs).dtype
    if kinds == {dtype} or (dtype == torch.bool and not compared):
        return NotImplemented
    cast = mapped(lambda arg: arg.to(dtype) if isinstance(arg, Tensor) else arg, args)
    return op(*(args[n] if n == mask else arg for n, arg in enumerate(cast)), **kwargs)
