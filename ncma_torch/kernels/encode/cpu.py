"""Runs the native encoder."""

from typing import NamedTuple

import torch
from torch import Tensor

from ncma_torch.kernels import native


class Recipe(NamedTuple):
    """How to encode a slot in a list of ``size`` bits: a zero, its packets, and then more zeros.

    Attributes:
        crc: int32 ``[payload bytes, 256]``: what each byte adds to the check.
        constants: int32 ``[streams]``: what each stream of a row's equation adds.
        steps: int64 ``[steps, 3]``: a target, a source and a count of bits that are XORed into it.
        places: int64 ``[rows * cells]``: the bit of the list that each cell takes.
        flips: uint8 ``[streams, cells]``: each stream's whitening.
    """

    size: int
    crc: Tensor
    constants: Tensor
    steps: Tensor
    places: Tensor
    flips: Tensor


def follow(recipe: Recipe, payload: Tensor, equations: Tensor, out: Tensor, known: float) -> None:
    """Fill ``out``, ``[..., rows, symbols, carriers]``, with bits, or as floats with ``±known``."""
    rows = payload.reshape(-1, *payload.shape[-2:]).contiguous()
    equations = equations.expand(payload.shape[:-1]).contiguous().view(len(rows), -1)
    level = 0.0 if out.dtype == torch.uint8 else known
    arguments = level, rows, equations, out.view(*equations.shape, -1), *recipe
    native.call("encode", out.numel() // 8, *arguments)
