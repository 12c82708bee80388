"""List decoding: the Viterbi decoder offers its best paths, and the packet check picks one."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ncma_torch._checks import check_count
from ncma_torch._constants import constant, indices
from ncma_torch.coding.code import Code
from ncma_torch.coding.codewords import Codewords
from ncma_torch.coding.convolutional_code import ConvolutionalCode
from ncma_torch.coding.packet_check import bit_remainders, right_remainders
from ncma_torch.coding.places import codeword_places, uncover
from ncma_torch.errors import InputError
from ncma_torch.kernels.list_viterbi import list_viterbi
from ncma_torch.kernels.places import by_kind, in_order

MAX_LIST_SIZE = 256  # Each path is one more chance of a false packet.


def checked_list_size(size: int, code: Code) -> int:
    size = check_count("list_size", size, 1, MAX_LIST_SIZE)
    if size > 1:
        _listable(code, size)
    return size


def _listable(code: Code, size: int) -> ConvolutionalCode:
    """A subclass that encodes or decodes in its own way has a trellis that we do not know."""
    if isinstance(code, ConvolutionalCode) and all(
        getattr(type(code), name) is getattr(ConvolutionalCode, name)
        for name in ("encode", "decode")
    ):
        return code
    raise InputError(
        f"list_size is {size}, but the code {type(code).__name__} has no list decoder; "
        "leave --list-size at 1, or use the convolutional code"
    )


def search_lists(
    llr: Tensor,
    words: Codewords,
    packet_bytes: int,
    cover: Tensor | None,
    wanted: Tensor,
    size: int,
) -> tuple[Tensor, Tensor]:
    """For each wanted codeword, the first of its ``size`` best paths whose packets all pass.

    Returns:
        uint8 ``[slots, equations, bytes]``, and bool ``[slots, equations]``: which passed.
    """
    code, device = _listable(words.code, size), llr.device
    values = uncover(llr.detach(), words.equations, cover).flatten(1)
    singles, doubles = codeword_places(
        words, packet_bytes, llr, cover, ConvolutionalCode(rate=code.rate)
    )
    paths, found = [], []
    for count, places, chosen in by_kind(singles, doubles, words.rows, wanted):
        rows = words.singles if count == 1 else words.doubles
        targets = _targets(tuple(words.equations[row] for row in rows), count, device)
        check = _syndromes(packet_bytes, count, device), targets
        packets, ranks = list_viterbi(values, places, chosen, *check, list(code.generators), size)
        paths.append(packets.view(len(llr), len(rows), packet_bytes))
        found.append((ranks >= 0)[..., None].expand(-1, -1, count).flatten(1))
    return in_order(paths, words.rows), in_order(found, words.rows)


@constant
def _targets(equations: tuple[int, ...], count: int, device: torch.device) -> Tensor:
    return _side_by_side(right_remainders(indices(equations, device)).view(-1, count))


@constant
def _syndromes(packet_bytes: int, count: int, device: torch.device) -> Tensor:
    return _side_by_side(torch.block_diag(*[bit_remainders(packet_bytes, device)[:, None]] * count))


def _side_by_side(remainders: Tensor) -> Tensor:
    """From int32 ``[rows, 1 or 2]`` to one int64 for each row."""
    return pad(remainders, (0, 2 - remainders.shape[1])).contiguous().view(torch.int64)[:, 0]
