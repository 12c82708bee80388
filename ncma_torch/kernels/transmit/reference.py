"""From bits to symbols, and from those to frames, in plain torch."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ncma_torch._constants import indices


def map_bits(points: Tensor, bits: Tensor, user_streams: Sequence[int]) -> Tensor:
    """``[..., streams, symbols]`` to ``[..., users, symbols]``. Users' points come in turn."""
    labels, offset = [], 0
    narrowest = torch.uint8 if len(points) <= 256 else torch.int16
    for rows in bits.to(narrowest).split(list(user_streams), -2):
        label = rows[..., 0, :] + offset
        for bit in range(1, rows.shape[-2]):
            label = label + (rows[..., bit, :] << bit)
        labels.append(label)
        offset += 1 << rows.shape[-2]
    stacked = torch.stack(labels, -2)
    return points.index_select(0, stacked.flatten().int()).view(stacked.shape)


def in_time(values: Tensor, subcarriers: Sequence[int], fft_size: int, prefix: int) -> Tensor:
    """``[..., symbols, subcarriers]`` to ``[..., symbols * (prefix + fft_size)]``."""
    bins = indices(tuple(int(k) % fft_size for k in subcarriers), values.device)
    grid = values.new_zeros(*values.shape[:-1], fft_size).index_copy(-1, bins, values)
    body = torch.fft.ifft(grid, norm="ortho") if grid.numel() else grid
    return torch.cat([body[..., fft_size - prefix :], body], -1).flatten(-2)


def build_frames(
    symbols: Tensor,
    tones: Tensor,
    training: Tensor,
    subcarriers: Sequence[int],
    fft_size: int,
    prefix: int,
) -> Tensor:
    """``[..., users, symbols, data subcarriers]`` to ``[..., users, samples]``.

    Args:
        tones: ``[users, symbols, pilot subcarriers]``.
        training: ``[users, samples]``, which come first.
        subcarriers: those of the data, and then those of the pilots.
    """
    values = torch.cat([symbols, tones.expand(*symbols.shape[:-1], -1)], -1)
    data = in_time(values, subcarriers, fft_size, prefix)
    return torch.cat([training.expand(*data.shape[:-1], -1), data], -1)
