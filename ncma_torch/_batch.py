"""What the dataclasses of batched tensors share."""

from collections.abc import Callable, Sequence
from dataclasses import FrozenInstanceError, fields
from typing import Any, Self, TypeVar

import torch
from torch import Tensor

from ncma_torch import _torch_internals as internals
from ncma_torch._checks import readable
from ncma_torch._stored import as_text, from_text, name_of, storable
from ncma_torch.errors import InputError

Some = TypeVar("Some", bound="Batch")
Class = TypeVar("Class", bound=type)


class Batch:
    """A frozen dataclass whose tensors, and nested batches, all begin with the batch axes.

    It is a pytree, a ``DataLoader`` collates and pins it, and ``torch.load`` takes it as it takes
    weights.
    """

    def __init_subclass__(cls) -> None:
        internals.register_pytree_node(
            cls,
            _flatten,
            lambda values, context: _unflatten(cls, values, context),
            serialized_type_name=name_of(cls),
            to_dumpable_context=as_text,
            from_dumpable_context=from_text,
            flatten_with_keys_fn=_flatten_with_keys,
        )
        storable(cls)

    def __getitem__(self, index: Any) -> Self:
        """Some of the slots, chosen as for a tensor's first axis."""
        if isinstance(index, Tensor) and index.dtype == torch.bool and index.ndim == 1:
            index = index.nonzero()[:, 0]  # Once, since this makes the host wait for a GPU.
        if isinstance(index, Tensor) and index.ndim == 1 and index.dtype == torch.int64:
            return self.map(lambda tensor: _rows(tensor, index))
        return self.map(lambda tensor: tensor[index])

    def to(self, device: Any = None, *args: Any, **kwargs: Any) -> Self:
        """As ``Tensor.to``, but a dtype sets only the precision.

        Complex tensors stay complex, in single precision at least. Integers and flags are kept.
        """
        copy, args = kwargs.pop("copy", False), args if device is None else (device, *args)
        device, dtype, non_blocking, _ = internals.parse_to(*args, **kwargs)
        if dtype is not None and not (dtype.is_floating_point or dtype.is_complex):
            raise InputError(f"dtype must be a float or complex type, got {dtype}")

        def move(tensor: Tensor) -> Tensor:
            kind = tensor.dtype
            if dtype is not None and kind.is_complex:
                kind = torch.promote_types(dtype, torch.complex64)
            elif dtype is not None and kind.is_floating_point:
                kind = dtype.to_real()
            return tensor.to(device, kind, non_blocking, copy)

        return self.map(move)

    def cpu(self) -> Self:
        return self.to("cpu")

    def cuda(self, device: torch.device | int | None = None, non_blocking: bool = False) -> Self:
        return self.map(lambda tensor: tensor.cuda(device, non_blocking))

    def detach(self) -> Self:
        return self.map(Tensor.detach)

    def pin_memory(self) -> Self:
        return self.map(lambda tensor: tensor.contiguous().pin_memory())

    def map(self, function: Callable[..., Tensor], *others: Self) -> Self:
        """Apply a function to each tensor, together with its counterparts in ``others``."""
        result = object.__new__(type(self))  # What was checked once is not checked again.
        for name in self.__dataclass_fields__:  # type: ignore[attr-defined]
            value = getattr(self, name)
            if isinstance(value, Tensor):
                value = function(value, *[getattr(other, name) for other in others])
            elif isinstance(value, Batch):
                value = value.map(function, *[getattr(other, name) for other in others])
            object.__setattr__(result, name, value)
        return result

    @classmethod
    def cat(cls, parts: Sequence[Self]) -> Self:
        """Join batches along the first axis."""
        first, *rest = parts
        return first.map(lambda *tensors: torch.cat(tensors), *rest) if rest else first


def with_rows(whole: Some, rows: Tensor, part: Some, spoil: bool = False) -> Some:
    """A batch with some of its slots replaced. ``rows`` ascend. It may ``spoil`` the first."""

    def put(into: Tensor, values: Tensor) -> Tensor:
        if len(rows) == len(into):
            return values
        writable = spoil and not into.requires_grad and all(into.stride())
        return (into if writable else into.clone()).index_put_((rows,), values)

    return whole.map(put, part)


def _rows(tensor: Tensor, index: Tensor) -> Tensor:
    """``tensor[index]``. On a CPU, whole rows are copied at once, in their order in memory."""
    if tensor.ndim and not any(tensor.stride()) and len(tensor):  # One value, repeated.
        return tensor[0].expand(len(index), *tensor.shape[1:])
    if tensor.numel() < 4096 or not (readable(index) and tensor.is_cpu) or index.numpy().min() < 0:
        return tensor[index]
    order = [0, *sorted(range(1, tensor.ndim), key=tensor.stride, reverse=True)]
    back = sorted(range(tensor.ndim), key=order.__getitem__)
    return tensor.permute(order).index_select(0, index).permute(back)


def convertible(cls: Class) -> Class:
    """Let Lightning change a frozen dataclass's precision, which it does by assigning each field.

    It converts only real tensors, so the complex ones follow those. Other changes stay refused.
    """

    def assign(self: Any, name: str, value: Any) -> None:
        old = getattr(self, name, ...)
        if isinstance(old, Tensor) and isinstance(value, Tensor):
            recast = old.dtype != value.dtype and old.is_floating_point()
            if recast and value.is_floating_point() and old.shape == value.shape:
                vars(self).update(vars(self.to(value.dtype)), **{name: value})
                return
            same = old is value or (old.shape == value.shape and _equal(old, value))
        else:
            same = type(old) is type(value) and (isinstance(old, Batch) or old == value)
        if not same:
            raise FrozenInstanceError(f"cannot assign to field {name!r}; use dataclasses.replace")
        if isinstance(old, Batch):
            vars(self)[name] = value

    cls.__setattr__ = assign  # type: ignore[assignment,method-assign]
    storable(cls)  # Batches hold such settings.
    return cls


def _equal(old: Tensor, new: Tensor) -> bool:
    return old.device == new.device and bool(((old == new) | (old.isnan() & new.isnan())).all())


def _flatten(batch: Any) -> tuple[list[Any], Any]:
    values = {field.name: getattr(batch, field.name) for field in fields(batch)}
    fixed = {k: v for k, v in values.items() if v is None or _is_setting(v)}
    names = tuple(name for name in values if name not in fixed)
    return [values[name] for name in names], (names, tuple(fixed.items()))


def _is_setting(value: object) -> bool:
    return hasattr(value, "__dataclass_fields__") and not isinstance(value, Batch)


def _flatten_with_keys(batch: Any) -> tuple[list[Any], Any]:
    values, context = _flatten(batch)
    return list(zip(map(internals.AttributeKey, context[0]), values, strict=True)), context


def _unflatten(cls: type, values: Any, context: Any) -> Any:
    batch: Any = object.__new__(cls)
    for name, value in (*zip(context[0], values, strict=True), *context[1]):
        object.__setattr__(batch, name, value)
    return batch


def _collate(items: Sequence[Batch], *, collate_fn_map: Any = None) -> Batch:
    first, *rest = map(internals.tree_structure, items)
    if any(structure != first for structure in rest):
        raise InputError(
            f"each {type(items[0]).__name__} of a batch must have the same layout and the same "
            "optional parts, such as pilots; load the kinds separately"
        )
    return items[0].map(lambda *tensors: torch.stack(tensors), *items[1:])


internals.collate_functions[Batch] = _collate
