"""Copies between the host and a GPU, with as few waits as there can be."""

from collections.abc import Sequence

import torch
from torch import Tensor


def upload(values: Tensor, device: torch.device | None, dtype: torch.dtype | None = None) -> Tensor:
    """``values.to(device, dtype)``, but the host does not wait for a GPU's earlier work."""
    if values.is_cpu and device is not None and device.type == "cuda":
        return values.to(dtype).to(device, non_blocking=True)
    return values.to(device, dtype)


def download(tensors: Sequence[Tensor]) -> list[Tensor]:
    """All on the CPU, after one copy."""
    found = [tensor.detach() for tensor in tensors]
    away = [place for place, tensor in enumerate(found) if not tensor.is_cpu]
    away.sort(key=lambda place: -found[place].element_size())  # Each then starts aligned.
    rows = [_bytes(found[place]) for place in away]
    parts = torch.cat(rows).cpu().split(list(map(len, rows))) if rows else ()
    for place, part in zip(away, parts, strict=True):
        found[place] = part.view(found[place].dtype).view(found[place].shape)
    return found


def _bytes(values: Tensor) -> Tensor:
    """A lone value counts as contiguous whatever its stride, but cannot be viewed as bytes."""
    return values.contiguous().as_strided([values.numel()], [1]).view(torch.uint8)
