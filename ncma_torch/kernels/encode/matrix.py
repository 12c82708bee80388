"""The generator matrix of a linear encoder, from its answers to single bits."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ncma_torch.kernels.bits import pack_bits

CELLS = 128  # In a tile.
MOST_BYTES = 512  # Of a codeword's payload. The matrix grows with the square of this.


class Matrix(NamedTuple):
    """What one row of the input adds to the cells of one row of the output, for each such block.

    A single codeword has one block. A double one has four: two for its first output, then two for
    its second.

    Attributes:
        masks: uint8 ``[blocks, bytes, cells]``: the bits of each payload byte that flip a cell.
        flips: int64 ``[blocks, cells]``: the streams of the equation that do.
        spans: int64 ``[blocks, tiles, 2]``: the range of the bytes that reach a tile of cells.
    """

    masks: Tensor
    flips: Tensor
    spans: Tensor


def generator_matrix(
    encode: Callable[[Tensor, Tensor], Tensor], rows: int, size: int, streams: int
) -> Matrix:
    """``encode`` takes payloads ``[frames, rows, size]`` and equations ``[frames, rows]``."""
    units = pack_bits(torch.eye(8 * rows * size, dtype=torch.uint8)).view(-1, rows, size)
    bits = encode(units, torch.zeros(rows, dtype=torch.int64)).view(rows * size, 8, rows, -1)
    masks = pack_bits(bits.permute(2, 0, 3, 1)).view(rows * rows, size, -1)

    powers = 1 << torch.arange(streams)[:, None]
    equations = torch.block_diag(*[powers] * rows)
    bits = encode(units.new_zeros(len(equations), rows, size), equations)
    flips = (bits.view(rows, streams, rows, -1) * powers[..., None]).sum(1).transpose(0, 1)

    reached = pad(masks, (0, -masks.shape[2] % CELLS)).unflatten(2, (-1, CELLS)).any(3).bool()
    byte = torch.arange(size)[:, None]
    spans = byte.where(reached, size).amin(1), (reached * (byte + 1)).amax(1)
    return Matrix(masks, flips.flatten(0, 1).contiguous(), torch.stack(spans, 2))
