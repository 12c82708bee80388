"""The same step by step, on any device."""

import torch
from torch import Tensor

from ncma_torch.kernels.bits import pack_bits
from ncma_torch.kernels.viterbi import viterbi


def codewords(llr: Tensor, places: Tensor) -> Tensor:
    """``[slots, rows, coded bits]``."""
    flipped = places < 0
    columns = torch.where(flipped, ~places, places).long().view(1, -1).expand(len(llr), -1)
    return llr.gather(1, columns).view(len(llr), *places.shape) * (1 - 2 * flipped).to(llr.dtype)


def viterbi_packets(llr: Tensor, places: Tensor, wanted: Tensor) -> Tensor:
    bits = viterbi(codewords(llr, places).flatten(0, 1), [0o133, 0o171])
    return pack_bits(bits).unflatten(0, wanted.shape) * wanted[..., None]
