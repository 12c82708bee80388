"""From packets to the bits on the air: check, code, streams, interleaver and whitening."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ncma_torch._checks import check_tensor
from ncma_torch._constants import constant, fixed_bytes, indices
from ncma_torch.coding.bits import unpack_bits
from ncma_torch.coding.code import Code, call_code, coded_length
from ncma_torch.coding.codewords import CodedScheme, Codewords, check_coded_scheme
from ncma_torch.coding.convolutional_code import checked_code
from ncma_torch.coding.interleaver import interleave
from ncma_torch.coding.packet_check import append_check

WIDTH = 48  # Bits of one stream in an OFDM symbol.


class Sizes(NamedTuple):
    """The coded bits of one packet and of two, and the OFDM symbols that hold either."""

    single: int
    double: int
    symbols: int


def frame_sizes(packet_bytes: int, code: Code) -> Sizes:
    single, double = coded_length(code, 8 * packet_bytes), coded_length(code, 16 * packet_bytes)
    return Sizes(single, double, -(-max(2 * single, double) // (2 * WIDTH)))


def data_symbols(packet_bytes: int, code: Code | None = None) -> int:
    """The OFDM symbols of a slot: enough for a packet on one stream, and for two on two."""
    return frame_sizes(packet_bytes, checked_code(code)).symbols


def encode_streams(payload: Tensor, scheme: CodedScheme, equations: Tensor | None = None) -> Tensor:
    """The bits that each stream sends: its packet with the check, coded, interleaved and whitened.

    Args:
        payload: uint8 ``[..., streams, bytes]``.
        scheme: the ``Scheme`` that gives the streams and the code.
        equations: int64 ``[..., streams]``, if row i is the XOR of several streams' payloads, of
            which the first is stream i. The result is then the XOR of their bits.

    Returns:
        uint8 ``[..., streams, symbols, 48]``.

    Examples:
        >>> import torch
        >>> import ncma_torch as nt
        >>> payload = torch.zeros(4, 60, dtype=torch.uint8)
        >>> bits = nt.encode_streams(payload, nt.Scheme.named("sr-ncma"))
        >>> bits.shape, round(bits.float().mean().item(), 1)  # Whitening makes half of them 1.
        (torch.Size([4, 22, 48]), 0.5)
    """
    check_coded_scheme(scheme)
    words = scheme.codewords(scheme.natives)
    check_tensor("payload", payload, "uint8", words.streams, "bytes")
    return encode_codewords(payload, words, equations)


def encode_codewords(payload: Tensor, words: Codewords, equations: Tensor | None = None) -> Tensor:
    """The same for the rows of ``words``, which are single streams."""
    device = payload.device
    own = indices(words.equations, device)
    packets = append_check(payload, own if equations is None else equations)
    bits, sizes = unpack_bits(packets), frame_sizes(packets.shape[-1], words.code)
    length = sizes.symbols * WIDTH
    singles = bits.index_select(-2, indices(words.singles, device)) if words.doubles else bits
    rows = pad(call_code(words.code, "encode", singles, sizes.single), (0, length - sizes.single))
    if words.doubles:
        pairs = bits.index_select(-2, indices(words.doubles, device)).unflatten(-2, (-1, 2))
        doubles = call_code(words.code, "encode", pairs.flatten(-2), sizes.double)
        halves = pad(doubles, (0, 2 * length - sizes.double)).unflatten(-1, (length, 2))
        rows = in_order(rows, halves.mT.flatten(-3, -2), words)
    coded = interleave(rows).unflatten(-1, (sizes.symbols, WIDTH))
    flips = whitening(words.streams, sizes.symbols, device)
    if equations is not None:
        return coded ^ xor_streams(flips, equations)
    return coded ^ flips[indices(tuple(e.bit_length() - 1 for e in words.equations), device)]


def xor_streams(bits: Tensor, equations: Tensor) -> Tensor:
    """The XORs ``[..., rows]`` of the streams in ``[..., streams, symbols, width]``."""
    total = torch.zeros((), dtype=bits.dtype, device=bits.device)
    for stream, row in enumerate(bits.unbind(-3)):
        chosen = (equations >> stream & 1).to(bits.dtype)
        total = total ^ row.unsqueeze(-3) * chosen[..., None, None]
    return total


@constant
def whitening(streams: int, symbols: int, device: torch.device) -> Tensor:
    """uint8 ``[streams, symbols, 48]``."""
    count = symbols * WIDTH // 8
    rows = [list(fixed_bytes(f"ncma whitening {i}", count)) for i in range(streams)]
    return unpack_bits(torch.tensor(rows, dtype=torch.uint8, device=device)).view(
        -1, symbols, WIDTH
    )


def in_order(singles: Tensor, halves: Tensor, words: Codewords) -> Tensor:
    """Join the rows of single codewords and of double ones, in the order of their equations."""
    rows = words.singles + words.doubles
    order = indices(tuple(map(rows.index, range(len(rows)))), singles.device)
    return torch.cat([singles, halves], -2).index_select(-2, order)
