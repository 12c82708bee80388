"""Work on a large batch in parts that fit a CPU's cache."""

from collections.abc import Iterator
from itertools import chain

import torch
from torch import Tensor


def joined(parts: Iterator[tuple[Tensor, ...]], rows: int) -> list[Tensor]:
    """Concatenate each of the parts' tensors to ``rows`` rows, keeping one part at a time."""
    first = next(parts)
    if len(first[0]) == rows:
        return [each.contiguous() for each in first]
    if any(each.requires_grad for each in first):  # Each write would copy the whole gradient.
        return [torch.cat(each) for each in zip(first, *parts, strict=True)]
    wholes, done = [each.new_empty(rows, *each.shape[1:]) for each in first], 0
    for part in chain([first], parts):
        for whole, each in zip(wholes, part, strict=True):
            whole[done : done + len(each)] = each
        done += len(part[0])
    return wholes
