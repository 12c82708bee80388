"""The 802.11a block interleaver, which acts on one OFDM symbol at a time."""

import torch
from torch import Tensor

from ncma_torch.errors import InputError


def interleave(values: Tensor, bits_per_subcarrier: int = 1) -> Tensor:
    """Permute each block of ``48 * bits_per_subcarrier`` along the last axis. Any dtype."""
    places = _places(values, bits_per_subcarrier)
    if bits_per_subcarrier == 1:  # Three rows of 16, read by columns.
        return values.reshape(-1, 3, 16).mT.reshape(values.shape)
    return _take(values, places.argsort())


def deinterleave(values: Tensor, bits_per_subcarrier: int = 1) -> Tensor:
    """Undo :func:`interleave`."""
    return _take(values, _places(values, bits_per_subcarrier))


def _places(values: Tensor, bits_per_subcarrier: int) -> Tensor:
    """Where each bit of a block goes."""
    if bits_per_subcarrier not in (1, 2, 4, 6):
        raise InputError(f"bits_per_subcarrier must be 1, 2, 4 or 6, got {bits_per_subcarrier!r}")
    if not isinstance(values, Tensor):
        raise InputError(f"values must be a tensor, got {type(values).__name__}")
    block = 48 * bits_per_subcarrier
    if values.ndim == 0 or values.shape[-1] % block:
        raise InputError(
            f"values must end in an axis of whole {block}-bit blocks, got {list(values.shape)}"
        )
    k = torch.arange(block, device=values.device)
    i = block // 16 * (k % 16) + k // 16
    axis_bits = max(bits_per_subcarrier // 2, 1)
    return axis_bits * (i // axis_bits) + (i + block - 16 * i // block) % axis_bits


def _take(values: Tensor, order: Tensor) -> Tensor:
    blocks = values.reshape(values.numel() // len(order), len(order))
    return blocks.gather(1, order.expand_as(blocks)).view(values.shape)
