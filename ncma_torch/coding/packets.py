"""From the LLRs of the bits on the air to each equation's packet."""

import torch
from torch import Tensor

from ncma_torch._constants import constant, indices
from ncma_torch.coding.bits import pack_bits
from ncma_torch.coding.code import Code, call_code
from ncma_torch.coding.codewords import Codewords
from ncma_torch.coding.convolutional_code import is_default
from ncma_torch.coding.interleaver import deinterleave
from ncma_torch.coding.list_decoding import search_lists
from ncma_torch.coding.packet_check import CHECK_BYTES, check_packets
from ncma_torch.coding.streams import WIDTH, Sizes, frame_sizes, in_order, whitening, xor_streams
from ncma_torch.kernels.packets import viterbi_packets
from ncma_torch.kernels.packets.reference import codewords


def decode_packets(
    llr: Tensor,
    words: Codewords,
    packet_bytes: int,
    cover: Tensor | None = None,
    wanted: Tensor | None = None,
    *,
    list_size: int = 1,
    list_xors: bool = True,
) -> tuple[Tensor, Tensor]:
    """Decoding and the packet check, for LLRs ``[slots, equations, symbols, 48]``.

    Args:
        wanted: bool ``[slots, equations]``; the others are skipped, and do not pass.
        list_size: a codeword that fails offers so many of its best paths to the check.
        list_xors: if false, only native packets do.

    Returns:
        The payloads, uint8 ``[slots, equations, bytes]``, and which of them passed. One that
        failed is the decoder's best guess.
    """
    packets, device = decode_bytes(llr, words, packet_bytes, cover, wanted), llr.device
    passed = check_packets(packets, indices(words.equations, device))
    if words.doubles:  # A double codeword stands or falls as one.
        partner = {row: words.doubles[i ^ 1] for i, row in enumerate(words.doubles)}
        partners = tuple(partner.get(row, row) for row in range(len(words.equations)))
        passed = passed & passed[:, indices(partners, device)]
    if list_size > 1:
        failed = ~passed if wanted is None else wanted & ~passed
        if not list_xors:
            equations = indices(words.equations, device)
            failed &= equations & equations - 1 == 0
        values = uncover(llr.detach(), words.equations, cover).flatten(1)
        _mend(packets, passed, values, words, failed, list_size)
    return packets[..., :-CHECK_BYTES], passed


def _mend(
    packets: Tensor, passed: Tensor, values: Tensor, words: Codewords, failed: Tensor, size: int
) -> None:
    """Where the list of a ``failed`` codeword has a path that passes, put that in its place."""
    device, packet_bytes = values.device, packets.shape[-1]
    tables = codeword_places(words, packet_bytes, device)
    for count, kind, places in zip((1, 2), (words.singles, words.doubles), tables, strict=True):
        if kind:
            rows = indices(kind, device).view(-1, count)
            equations, wanted = indices(words.equations, device)[rows], failed[:, rows[:, 0]]
            paths, found = search_lists(
                words.code, values, places, wanted, equations, packet_bytes, size
            )
            slot, word = found.nonzero().unbind(1)
            packets[slot[:, None], rows[word]] = paths[slot, word]
            passed[slot[:, None], rows[word]] = True


def decode_bytes(
    llr: Tensor,
    words: Codewords,
    packet_bytes: int,
    cover: Tensor | None = None,
    wanted: Tensor | None = None,
) -> Tensor:
    """The decoder's best guess at each packet, with its check: ``[slots, equations, bytes]``."""
    device, values = llr.device, uncover(llr.detach(), words.equations, cover).flatten(1)
    if wanted is None:
        wanted = torch.ones(llr.shape[:2], dtype=torch.bool, device=device)
    singles, doubles = codeword_places(words, packet_bytes, device)
    chosen = wanted[:, indices(words.singles, device)]
    packets = _decode(words.code, values, singles, chosen, packet_bytes)
    if not words.doubles:
        return packets
    chosen = wanted[:, indices(words.doubles[::2], device)]
    halves = _decode(words.code, values, doubles, chosen, 2 * packet_bytes)
    return in_order(packets, halves.view(len(llr), len(words.doubles), packet_bytes), words)


def decode_softly(
    llr: Tensor, words: Codewords, packet_bytes: int, cover: Tensor | None = None
) -> Tensor:
    """From the same LLRs to those of the packets' bits, ``[slots, equations, bits]``."""
    values, k = uncover(llr, words.equations, cover).flatten(1), 8 * packet_bytes
    singles, doubles = (
        call_code(words.code, "posterior", codewords(values, places), size)
        for places, size in zip(
            codeword_places(words, packet_bytes, llr.device), (k, 2 * k), strict=True
        )
    )
    return in_order(singles, doubles.reshape(len(llr), len(words.doubles), k), words)


def uncover(llr: Tensor, equations: tuple[int, ...], cover: Tensor | None) -> Tensor:
    """Take any cover off LLRs ``[slots, equations, symbols, 48]``, or put it on."""
    if cover is None:
        return llr
    return torch.where(xor_streams(cover, indices(equations, llr.device)) > 0, -llr, llr)


def codeword_places(
    words: Codewords, packet_bytes: int, device: torch.device
) -> tuple[Tensor, Tensor]:
    """Where the bits of the single and of the double codewords are among a slot's flattened LLRs.

    A place is complemented where the whitening flips the bit.
    """
    # The tables are kept by the code's lengths, since a user's code may change or have no hash.
    sizes = frame_sizes(packet_bytes, words.code)
    return _places(words.streams, words.equations, words.singles, words.doubles, sizes, device)


@constant
def _places(
    streams: int,
    equations: tuple[int, ...],
    single_rows: tuple[int, ...],
    double_rows: tuple[int, ...],
    sizes: Sizes,
    device: torch.device,
) -> tuple[Tensor, Tensor]:
    flips = whitening(streams, sizes.symbols, device)
    flipped = xor_streams(flips, indices(equations, device)).int()
    places = torch.arange(flipped.numel(), dtype=torch.int32, device=device) ^ -flipped.flatten()
    places = deinterleave(places.view(-1, sizes.symbols * WIDTH))
    singles, halves = (places[indices(rows, device)] for rows in (single_rows, double_rows))
    doubles = halves.unflatten(0, (len(halves) // 2, 2)).mT.flatten(1)
    return singles[:, : sizes.single].contiguous(), doubles[:, : sizes.double].contiguous()


def _decode(code: Code, values: Tensor, places: Tensor, wanted: Tensor, size: int) -> Tensor:
    """uint8 ``[slots, codewords, size]``; zeros, which fail the check, where not ``wanted``."""
    if is_default(code):
        fused: Tensor = viterbi_packets(values, places, wanted)
        return fused
    packets = values.new_zeros(*wanted.shape, size, dtype=torch.uint8)
    bits = call_code(code, "decode", codewords(values, places)[wanted], 8 * size)
    packets[wanted] = pack_bits(bits)
    return packets
