"""From the LLRs of the bits on the air to each equation's packet."""

import torch
from torch import Tensor

from ncma_torch._constants import traced_constant
from ncma_torch.coding.bits import pack_bits
from ncma_torch.coding.code import call_code
from ncma_torch.coding.codewords import Codewords
from ncma_torch.coding.convolutional_code import is_fused
from ncma_torch.coding.ldpc_code import LdpcCode
from ncma_torch.coding.list_decoding import search_lists
from ncma_torch.coding.packet_check import CHECK_BYTES, check_rows
from ncma_torch.coding.places import codeword_places, uncover
from ncma_torch.kernels.packets import viterbi_packets
from ncma_torch.kernels.places import codewords, decode_wanted, in_order, packets_by_kind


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
    """Decoding and the packet check, for LLRs ``[slots, equations, symbols, subcarriers]``.

    Args:
        wanted: bool ``[slots, equations]``; the others are skipped, and do not pass.
        list_size: a codeword that fails offers so many of its best paths to the check.
        list_xors: if false, only native packets do.

    Returns:
        The payloads, uint8 ``[slots, equations, bytes]``, and which of them passed. One that
        failed is the decoder's best guess. NaN is an error on the CPU; elsewhere nothing is read,
        and its codeword fails.
    """
    packets = decode_bytes(llr, words, packet_bytes, cover, wanted)
    passed = check_rows(packets, words.equations, words.doubles)
    if list_size > 1:
        if wanted is None:
            wanted = _rows(words.equations, list_xors, llr.device)
        elif not list_xors:
            wanted = wanted & _rows(words.equations, False, llr.device)
        paths, found = search_lists(llr, words, packet_bytes, cover, wanted > passed, list_size)
        packets, passed = torch.where(found[..., None], paths, packets), passed | found
    return packets[..., :-CHECK_BYTES], passed


def decode_bytes(
    llr: Tensor,
    words: Codewords,
    packet_bytes: int,
    cover: Tensor | None = None,
    wanted: Tensor | None = None,
) -> Tensor:
    """The decoder's best guess at each packet, with its check: ``[slots, equations, bytes]``."""
    code, values = words.code, uncover(llr.detach(), words.equations, cover).flatten(1)
    if wanted is None:
        wanted = _rows(words.equations, True, llr.device).expand(len(llr), -1)
    if is_fused(code):
        tables = codeword_places(words, packet_bytes, llr, cover, code)
        fused: Tensor = viterbi_packets(values, *tables, words.rows, wanted)
        return fused

    own = code if type(code) is LdpcCode else None

    def decode(places: Tensor, chosen: Tensor, size: int) -> Tensor:
        """Zeros, which fail the check, where not ``chosen``."""
        if own:
            return pack_bits(own._placed_bits(8 * size, values, places, chosen))
        return decode_wanted(
            lambda frames: pack_bits(call_code(code, "decode", frames, 8 * size)),
            codewords(values, places),
            chosen,
        )

    tables = codeword_places(words, packet_bytes, llr, cover, own)
    return packets_by_kind(decode, *tables, words.rows, wanted, packet_bytes)


def decode_softly(
    llr: Tensor, words: Codewords, packet_bytes: int, cover: Tensor | None = None
) -> Tensor:
    """From the same LLRs to those of the packets' bits, ``[slots, equations, bits]``."""
    values, k = uncover(llr, words.equations, cover).flatten(1), 8 * packet_bytes
    singles, doubles = (
        call_code(words.code, "posterior", codewords(values, places), size)
        for places, size in zip(
            codeword_places(words, packet_bytes, llr, cover), (k, 2 * k), strict=True
        )
    )
    return in_order([singles, doubles.reshape(len(llr), len(words.doubles), k)], words.rows)


@traced_constant
def _rows(equations: tuple[int, ...], xors: bool, device: torch.device) -> Tensor:
    """bool ``[equations]``: the single streams, and with ``xors`` all the others too."""
    return torch.tensor([xors or e & e - 1 == 0 for e in equations], device=device)
