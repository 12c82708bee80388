"""Long frames as several code blocks (TS 38.212: 5.2.2, 5.4.2.1 and 5.5). Each step is linear."""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from ncma_torch._constants import constant
from ncma_torch.coding.bits import pack_bits, unpack_bits
from ncma_torch.kernels.crc import crc

_MOST_BITS = 8448  # In a block of base graph 1. At our rates, base graph 2 needs only one block.
_CRC_BITS = 24
_CRC24B = 0xC60001  # D^24 + D^23 + D^6 + D^5 + D + 1, with D^23 in the lowest bit.


class Blocks:
    """The code blocks of a frame with ``k`` bits and ``n`` coded bits.

    Attributes:
        count: of the blocks.
        share: the frame's bits in each. Zeros fill the last block if they do not divide evenly.
        bits: in each, with its CRC if there are several.
        coded: the coded bits of each, but that the first ``short`` blocks send one fewer.
    """

    def __init__(self, k: int, n: int) -> None:
        self.k, self.count = k, 1 if k <= _MOST_BITS else -(-k // (_MOST_BITS - _CRC_BITS))
        self.share, self.coded = -(-k // self.count), -(-n // self.count)
        self.bits = self.share + _CRC_BITS * (self.count > 1)
        self.short = self.count * self.coded - n

    def split_bits(self, bits: Tensor) -> Tensor:
        """From uint8 ``[..., k]`` to ``[..., count, bits]``."""
        if self.count == 1:
            return bits.unsqueeze(-2)
        shares = pad(bits, (0, -self.k % self.count)).unflatten(-1, (self.count, self.share))
        return torch.cat([shares, _crc24b(shares)], -1)

    def join_bits(self, values: Tensor) -> Tensor:
        """From ``[..., count, bits]`` to ``[..., k]``."""
        return values[..., : self.share].flatten(-2)[..., : self.k]

    def split_coded(self, llr: Tensor) -> Tensor:
        """From ``[..., n]`` to ``[..., count, coded]``, with 0 for a bit that is not sent."""
        if self.short:
            end = self.short * (self.coded - 1)
            first = pad(llr[..., :end].unflatten(-1, (self.short, self.coded - 1)), (0, 1))
            llr = torch.cat([first.flatten(-2), llr[..., end:]], -1)
        return llr.unflatten(-1, (self.count, self.coded))

    def join_coded(self, values: Tensor) -> Tensor:
        """From ``[..., count, coded]`` to ``[..., n]``."""
        if not self.short:
            return values.flatten(-2)
        parts = values[..., : self.short, :-1], values[..., self.short :, :]
        return torch.cat([part.flatten(-2) for part in parts], -1)


def _crc24b(bits: Tensor) -> Tensor:
    data = pack_bits(pad(bits, (-bits.shape[-1] % 8, 0)))  # Leading zeros do not change a CRC.
    sums: Tensor = crc(data.flatten(0, -2), _table(data.shape[-1], bits.device))
    return unpack_bits(sums.view(torch.uint8).view(*bits.shape[:-1], 4))[..., :_CRC_BITS]


@constant
def _table(length: int, device: torch.device) -> Tensor:
    """int32 ``[length, 256]``: the remainder of each byte in each place."""
    table, last = np.empty((length, 256), np.int32), np.arange(256)
    for _ in range(8):
        last = last >> 1 ^ (last & 1) * _CRC24B
    table[-1] = last
    for place in reversed(range(length - 1)):
        table[place] = table[place + 1] >> 8 ^ last[table[place + 1] & 255]
    return torch.tensor(table, device=device)
