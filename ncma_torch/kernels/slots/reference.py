"""Taking and scaling slots in plain torch, one tensor after another."""

from torch import Tensor


def as_stored(value: Tensor) -> Tensor:
    """A view with the slots first, and the other axes in their order in memory."""
    return value.permute(_order(value))


def as_given(stored: Tensor, value: Tensor) -> Tensor:
    """Undoes what :func:`as_stored` does to ``value``."""
    return stored.permute(sorted(range(value.ndim), key=_order(value).__getitem__))


def take_slots(rows: Tensor, values: list[Tensor]) -> list[Tensor]:
    return [as_given(as_stored(value).index_select(0, rows), value) for value in values]


def scale_slots(scale: Tensor, values: list[Tensor], powers: list[int]) -> list[Tensor]:
    results = []
    for value, power in zip(values, powers, strict=True):
        stored = as_stored(value)
        for _ in range(power):  # The square of a scale may be out of range.
            stored = stored * scale.view(-1, *[1] * (value.ndim - 1))
        results.append(as_given(stored.contiguous(), value))
    return results


def _order(value: Tensor) -> list[int]:
    return [0, *sorted(range(1, value.ndim), key=value.stride, reverse=True)]
