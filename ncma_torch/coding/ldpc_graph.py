"""One code block of 5G NR's LDPC code (TS 38.212, 5.3.2): its lifted graph, and its encoder."""

from functools import reduce
from operator import xor
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ncma_torch.coding.ldpc_shifts import GRAPH_1, GRAPH_2

_BASES = (2, 3, 5, 7, 9, 11, 13, 15)  # A lifting size is one of these times a power of two.
_LIFTINGS = sorted((base << n, place) for place, base in enumerate(_BASES) for n in range(8))
CORE = 4  # The first rows share their parity columns, so they stay together.


class Graph(NamedTuple):
    """Columns of ``z`` bits: ``data`` of them for the bits and any filler, then one for each row.

    ``rows`` holds a shift for every column, or -1. The first two columns are never sent.
    """

    z: int
    data: int
    rows: tuple[tuple[int, ...], ...]


def lifted_graph(k: int, n: int) -> Graph:
    """Without columns that hold only filler, and without later rows whose parity is not sent."""
    if k <= 292 or (k <= 3824 and 100 * k <= 67 * n):  # 7.2.2
        table, first_parity = GRAPH_2, 10
        spread = 10 if k > 640 else 9 if k > 560 else 8 if k > 192 else 6
    else:
        table, first_parity, spread = GRAPH_1, 22, 22
    z, base = next(lifting for lifting in _LIFTINGS if spread * lifting[0] >= k)
    data, count = -(-k // z), max(-(-(n - k + 2 * z) // z), CORE)
    columns = [*range(data), *range(first_parity, first_parity + count)]
    rows = []
    for row in range(count):
        entries = (entry.split(":") for entry in table[row].split())
        listed = {int(column): shifts.split(",") for column, shifts in entries}
        shifts = {column: int(each[base % len(each)]) % z for column, each in listed.items()}
        rows.append(tuple(shifts.get(column, -1) for column in columns))
    return Graph(z, data, tuple(rows))


def encode_block(bits: Tensor, graph: Graph, n: int) -> Tensor:
    """From uint8 ``[..., k]`` to the first ``n`` bits of redundancy version 0 (5.4.2.1)."""
    z, data, rows = graph
    filled = pad(bits, (0, data * z - bits.shape[-1])).unflatten(-1, (data, z))
    columns = list(_twice(filled).unbind(-2))
    sums = [_shifted_sum(columns, row) for row in rows[:CORE]]
    # In the sum of the core's rows, only one turned copy of the first parity is left.
    parity = [reduce(xor, sums).roll(max(rows[1][data], rows[2][data]), -1)]
    columns.append(_twice(parity[0]))
    for total, row in zip(sums[:-1], rows, strict=False):
        parity.append(total ^ _shifted_sum(columns[data:], row[data:]))
        columns.append(_twice(parity[-1]))
    parity += [_shifted_sum(columns, row) for row in rows[CORE:]]
    return torch.cat([bits[..., 2 * z :], *parity], -1)[..., :n]


def _twice(columns: Tensor) -> Tensor:
    """Each column followed by itself, so that a cyclic shift is a slice."""
    return torch.cat([columns, columns], -1)


def _shifted_sum(columns: list[Tensor], shifts: tuple[int, ...]) -> Tensor:
    """A row's sum over those of its columns that are known so far."""
    z, known = columns[0].shape[-1] // 2, zip(columns, shifts, strict=False)
    return reduce(xor, [column.narrow(-1, shift, z) for column, shift in known if shift >= 0])
