"""From the bits of each stream to each user's symbols."""

import torch
from torch import Tensor, nn

from ncma_torch._checks import check_bits, check_tensor, readable
from ncma_torch._constants import constant
from ncma_torch._transfer import upload
from ncma_torch.coding.cell_map import Layout
from ncma_torch.coding.streams import encode_streams
from ncma_torch.kernels.transmit import map_bits
from ncma_torch.modulation.points import Points, current_points, standard_points
from ncma_torch.modulation.scheme import Scheme, check_scheme, with_points


def modulate(bits: Tensor, scheme: Scheme, points: Points | None = None) -> Tensor:
    """Map the bits of each stream to each user's symbols, which have unit mean energy.

    BPSK is `x = 1 − 2 b`, and QPSK is `x = ((1 − 2 b_I) + j (1 − 2 b_Q)) / √2`. 16-QAM and 64-QAM
    are Gray-mapped. The first half of their streams selects I, and the second half Q. In each
    half, the first stream gives the sign.

    Args:
        bits: uint8 `[..., streams, symbols]`.
        scheme: the users and their modulations.
        points: other constellations, laid out as by `scheme_points`. Gradients reach them.

    Returns:
        complex `[..., users, symbols]`.

    Examples:
        >>> import torch
        >>> import ncma_torch as nt
        >>> bits = torch.tensor([[0, 1], [1, 1]], dtype=torch.uint8)
        >>> nt.modulate(bits, nt.Scheme.named("ncma-two-user")).real.tolist()
        [[1.0, -1.0], [-1.0, -1.0]]
    """
    check_scheme(scheme)
    check_tensor("bits", bits, "uint8 or bool", len(scheme.streams), "symbols")
    check_bits("bits", bits)
    points = checked_points(points, scheme, bits.device)
    symbols: Tensor = map_bits(points, bits, scheme.user_streams)
    return symbols


def payload_symbols(
    payload: Tensor, scheme: Scheme, points: Points | None = None, layout: Layout | None = None
) -> Tensor:
    """From uint8 ``[..., streams, bytes]`` to complex ``[..., users, symbols, subcarriers]``."""
    bits = encode_streams(payload, scheme, layout=layout)
    return modulate(bits.flatten(-2), scheme, points).unflatten(-1, bits.shape[-2:])


def scheme_points(scheme: Scheme, dtype: torch.dtype = torch.complex64) -> Tensor:
    """The constellation points of all users, one user after another.

    A user with m streams has `2^m` points. Its bits select the point `Σ_i b_i 2^i`, where `b_0` is
    the bit of its first stream. The standard points are Gray-mapped, with unit mean energy.

    Args:
        scheme: the users. If it has points of its own, those are returned.
        dtype: of the result.

    Returns:
        A new complex tensor `[points]` on the CPU.

    Examples:
        >>> import ncma_torch as nt
        >>> nt.scheme_points(nt.Scheme.named("bpsk,qpsk")).angle().rad2deg().round().tolist()
        [0.0, 180.0, 45.0, 135.0, -45.0, -135.0]
    """
    check_scheme(scheme)
    return checked_points(None, scheme, torch.device("cpu"), dtype).to(dtype, copy=True)


def checked_points(
    points: Points | None,
    scheme: Scheme,
    device: torch.device,
    dtype: torch.dtype = torch.complex64,
) -> Tensor:
    """Those given, or else the scheme's. ``dtype`` is that of standard points."""
    points = scheme.points if points is None else points
    if points is None:
        return standard_points(scheme.user_streams, dtype, device)
    values = current_points(points, scheme.user_streams)
    if device.type == "cuda" and readable(values) and not values.requires_grad:
        return _kept(tuple(values.tolist()), values.dtype, device)  # A CUDA graph cannot upload.
    return upload(values, device)


@constant
def _kept(points: tuple[complex, ...], dtype: torch.dtype, device: torch.device) -> Tensor:
    return upload(torch.tensor(points, dtype=dtype), device)


def user_alone(scheme: Scheme, user: int, device: torch.device) -> Scheme:
    """The scheme of one of its users."""
    points = None
    if scheme.points is not None:
        counts = [1 << bits for bits in scheme.user_streams]
        points = checked_points(None, scheme, device).split(counts)[user]
    return Scheme([scheme.modulations[user]], code=scheme.code, points=points)


class Mapper(nn.Module):
    """``modulate`` as a module.

    Args:
        scheme: the users and their modulations.
        points: other constellations. A ``Constellation``'s parameters become this module's.

    Examples:
        >>> import torch
        >>> import ncma_torch as nt
        >>> mapper = nt.Mapper(nt.Scheme.named("bpsk"), points=torch.tensor([1j, -1j]))
        >>> mapper(torch.tensor([[0, 1, 1]], dtype=torch.uint8)).imag.tolist()
        [[1.0, -1.0, -1.0]]
    """

    def __init__(self, scheme: Scheme, points: Points | None = None) -> None:
        super().__init__()
        self.scheme = with_points(scheme, points)
        self.points = self.scheme.points  # As an attribute, its parameters are this module's.

    def forward(self, bits: Tensor) -> Tensor:
        """From uint8 ``[..., streams, symbols]`` to complex ``[..., users, symbols]``."""
        return modulate(bits, self.scheme, self.points)
