"""Codewords that lie scattered among a slot's LLRs, ``[slots, values]``.

Each row of int32 ``places`` says where one codeword's LLRs are. ``~place`` also flips the sign,
and the place ``values`` is a bit that was not sent, whose LLR is zero. Where a slot has codewords
of one packet and of two, ``singles`` and ``doubles`` hold their places, and ``rows`` lists the row
of each of their packets in turn. Bool ``wanted``, ``[slots, rows]``, speaks for a codeword in its
first row.
"""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from ncma_torch._checks import readable
from ncma_torch._constants import indices
from ncma_torch.kernels.bcjr.reference import KNOWN

Decoder = Callable[[Tensor], Tensor]


def packet_size(
    llr: Tensor, singles: Tensor, doubles: Tensor, rows: list[int], wanted: Tensor
) -> int:
    """The bytes of a packet, if the arguments are those of a code of rate 1/2 and memory 6."""
    size, count = singles.shape[1] // 16, len(singles) + 2 * len(doubles)
    if (singles.shape[1], doubles.shape[1]) != (16 * size + 12, 32 * size + 12) or (
        (wanted.shape, sorted(rows)) != ((len(llr), count), list(range(count)))
    ):
        raise ValueError(
            f"places must hold 16 bytes + 12 and 32 bytes + 12 bits, for rows {rows} of wanted "
            f"{list(wanted.shape)}, got {list(singles.shape)} and {list(doubles.shape)}"
        )
    return size


def with_unsent(llr: Tensor, places: Tensor) -> Tensor:
    """The LLRs and a zero behind them, unless it is cheap to see that no place needs it."""
    if not places.numel() or (readable(places) and int(places.max()) != llr.shape[1]):
        return llr
    return pad(llr, (0, 1))


def codewords(llr: Tensor, places: Tensor) -> Tensor:
    """``[slots, codewords, coded bits]``."""
    llr, flipped = with_unsent(llr, places), places < 0
    columns = torch.where(flipped, ~places, places).long().view(1, -1).expand(len(llr), -1)
    signs = (1 - 2 * flipped).to(llr.dtype).flatten()
    return llr.gather(1, columns).mul_(signs).view(len(llr), *places.shape)


def decode_wanted(decode: Decoder, frames: Tensor, wanted: Tensor) -> Tensor:
    """``decode`` of the wanted ``frames``, ``[slots, codewords, n]``, and zeros for the others.

    Off the CPU nothing is read: all frames are decoded, and one with NaN is not wanted.
    """
    if frames.is_cpu:
        found = decode(frames.flatten(0, 1) if wanted.all() else frames[wanted])
        return found.new_zeros(*wanted.shape, found.shape[1]).index_put_((wanted,), found)
    sound = (wanted & ~frames.isnan().any(2))[..., None]
    return decode(frames.where(sound, 0).flatten(0, 1)).unflatten(0, wanted.shape) * sound


def answer_wanted(decode: Decoder, llr: Tensor, places: Tensor, wanted: Tensor) -> Tensor:
    """Like ``llr``: the LLRs that ``decode`` makes of each wanted codeword, in its places."""
    values, top = with_unsent(llr, places), min(KNOWN, torch.finfo(llr.dtype).max)
    answer, flipped = values.new_zeros(values.shape), places < 0
    columns, signs = torch.where(flipped, ~places, places).long(), (1 - 2 * flipped).to(llr.dtype)
    if llr.is_cpu:  # Few are wanted, as a rule, so only those are touched.
        slot, row = wanted.nonzero().unbind(1)
        where, signs = columns[row] + values.shape[1] * slot[:, None], signs[row]
        answer.put_(where, (decode(values.take(where).mul_(signs)) * signs).clamp_(-top, top))
    else:
        found = (decode_wanted(decode, codewords(llr, places), wanted) * signs).clamp(-top, top)
        answer.index_copy_(1, columns.flatten(), found.flatten(1))
    return answer[:, : llr.shape[1]].contiguous()


def by_kind(
    singles: Tensor, doubles: Tensor, rows: Sequence[int], wanted: Tensor
) -> list[tuple[int, Tensor, Tensor]]:
    """For each kind that there is: its packets in a codeword, its places, and which are wanted."""
    kinds = (1, singles, rows[: len(singles)]), (2, doubles, rows[len(singles) :: 2])
    return [
        (count, places, some_rows(wanted, firsts)) for count, places, firsts in kinds if len(firsts)
    ]


def some_rows(values: Tensor, rows: Sequence[int], axis: int = 1) -> Tensor:
    """``values[:, rows]``, without a copy if that is all of them in order."""
    if list(rows) == list(range(values.shape[axis])):
        return values
    return values.index_select(axis, indices(tuple(rows), values.device))


def in_order(kinds: Sequence[Tensor], rows: Sequence[int], axis: int = 1) -> Tensor:
    """Join each kind's ``[slots, packets, ...]``, with every packet in its row."""
    joined = kinds[0] if len(kinds) == 1 else torch.cat(list(kinds), axis)
    return some_rows(joined, sorted(range(len(rows)), key=rows.__getitem__), axis)


def packets_by_kind(
    decode: Callable[[Tensor, Tensor, int], Tensor],
    singles: Tensor,
    doubles: Tensor,
    rows: Sequence[int],
    wanted: Tensor,
    size: int,
) -> Tensor:
    """uint8 ``[slots, rows, size]``, from ``decode(places, wanted, bytes of a codeword)``."""
    kinds = [
        decode(places, chosen, count * size).reshape(len(wanted), count * len(places), size)
        for count, places, chosen in by_kind(singles, doubles, rows, wanted)
    ]
    return in_order(kinds, rows) if kinds else wanted.new_empty(len(wanted), 0, size).byte()
