"""From the bits of each stream to each user's symbols."""

import torch
from torch import Tensor, nn

from ncma_torch._checks import check_bits, check_tensor
from ncma_torch._constants import constant
from ncma_torch.coding.streams import encode_streams
from ncma_torch.errors import InputError
from ncma_torch.modulation.constellations import constellation
from ncma_torch.modulation.scheme import Scheme, check_scheme


def modulate(bits: Tensor, scheme: Scheme, points: Tensor | None = None) -> Tensor:
    """Map uint8 ``[..., streams, symbols]`` to complex ``[..., users, symbols]``; bit 0 is +1.

    Args:
        points: other constellations in place of :func:`scheme_points`; gradients reach them.
    """
    check_scheme(scheme)
    check_tensor("bits", bits, "uint8 or bool", len(scheme.streams), "symbols")
    check_bits("bits", bits)
    points = checked_points(points, scheme, bits.device)
    labels, offset = [], 0
    for rows in bits.to(torch.uint8).split(list(scheme.user_streams), -2):
        label = rows[..., 0, :] + offset
        for bit in range(1, rows.shape[-2]):
            label = label + (rows[..., bit, :] << bit)
        labels.append(label)
        offset += 1 << rows.shape[-2]
    stacked = torch.stack(labels, -2)
    return points.index_select(0, stacked.flatten().int()).view(stacked.shape)


def payload_symbols(payload: Tensor, scheme: Scheme, points: Tensor | None = None) -> Tensor:
    """From uint8 ``[..., streams, bytes]`` to complex ``[..., users, symbols, 48]``."""
    bits = encode_streams(payload, scheme)
    return modulate(bits.flatten(-2), scheme, points).unflatten(-1, bits.shape[-2:])


def scheme_points(scheme: Scheme, dtype: torch.dtype = torch.complex64) -> Tensor:
    """Each user's constellation in turn, indexed by the label that its streams' bits spell."""
    return _points(scheme, dtype, torch.device("cpu")).clone()


def checked_points(
    points: Tensor | None,
    scheme: Scheme,
    device: torch.device,
    dtype: torch.dtype = torch.complex64,
) -> Tensor:
    if points is None:
        return _points(scheme, dtype, device)
    check_tensor("points", points, "complex", sum([1 << n for n in scheme.user_streams]))
    if points.ndim != 1:
        raise InputError(f"points must have one axis, got shape {list(points.shape)}")
    return points.to(device)


@constant
def _points(scheme: Scheme, dtype: torch.dtype, device: torch.device) -> Tensor:
    points = [point for bits in scheme.user_streams for point in constellation(bits)]
    return torch.tensor(points, dtype=dtype, device=device)


class Mapper(nn.Module):
    """:func:`modulate` with its scheme."""

    def __init__(self, scheme: Scheme) -> None:
        super().__init__()
        check_scheme(scheme)
        self.scheme = scheme

    def forward(self, bits: Tensor) -> Tensor:
        return modulate(bits, self.scheme)
