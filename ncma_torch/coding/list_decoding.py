"""List decoding: the Viterbi decoder offers its best paths, and the packet check picks one."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ncma_torch._checks import check_count
from ncma_torch._constants import constant
from ncma_torch.coding.code import Code
from ncma_torch.coding.convolutional_code import ConvolutionalCode
from ncma_torch.coding.packet_check import bit_remainders, right_remainders
from ncma_torch.coding.puncturing import depuncture
from ncma_torch.errors import InputError
from ncma_torch.kernels.list_viterbi import list_viterbi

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
    code: Code,
    values: Tensor,
    places: Tensor,
    wanted: Tensor,
    equations: Tensor,
    packet_bytes: int,
    size: int,
) -> tuple[Tensor, Tensor]:
    """For each wanted codeword, the first of its ``size`` best paths whose packets all pass.

    Args:
        values, places, wanted: as for the operator ``viterbi_packets``.
        equations: ``[codewords, 1 or 2]``: of the packets in each.

    Returns:
        uint8 ``[slots, codewords, 1 or 2, bytes]``, and bool ``[slots, codewords]``: which passed.
    """
    code, count = _listable(code, size), equations.shape[1]
    if code.rate is not None:  # A bit that was not sent reads a zero, behind all the values.
        sent = depuncture(torch.ones_like(places), code.rate) > 0
        places = torch.where(sent, depuncture(places, code.rate), values.shape[1])
        values = pad(values, (0, 1))
    syndromes = _syndromes(packet_bytes, count, values.device)
    targets = _side_by_side(right_remainders(equations))
    packets, ranks = list_viterbi(
        values, places, wanted, syndromes, targets, list(code.generators), size
    )
    return packets.unflatten(2, (count, packet_bytes)), ranks >= 0


@constant
def _syndromes(packet_bytes: int, count: int, device: torch.device) -> Tensor:
    return _side_by_side(torch.block_diag(*[bit_remainders(packet_bytes, device)[:, None]] * count))


def _side_by_side(remainders: Tensor) -> Tensor:
    """From int32 ``[rows, 1 or 2]`` to one int64 for each row."""
    return pad(remainders, (0, 2 - remainders.shape[1])).contiguous().view(torch.int64)[:, 0]
