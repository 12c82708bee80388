"""Medians along an axis. Torch's own have no deterministic form on CUDA, so a GPU sorts."""

from torch import Tensor


def median(values: Tensor, axis: int) -> Tensor:
    """The lower median of the values that are not NaN; NaN if all are."""
    return values.nanmedian(axis).values if values.is_cpu else median_by_sorting(values, axis)


def median_by_sorting(values: Tensor, axis: int) -> Tensor:
    ordered, known = values.sort(axis).values, values == values  # NaN sorts last.
    middle = (known.sum(axis, keepdim=True) - 1).clamp_(min=0) >> 1
    return ordered.gather(axis, middle).squeeze(axis)
