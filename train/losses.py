"""Losses and measures of a demapper's LLRs, in bits.

The code is linear. So flipping the LLRs by the bits that were sent turns each codeword into that of
zeros, and decoding can be judged with no payloads, for uncoded captures too.
"""

import math

import torch
from torch import Tensor

from ncma_torch.coding.cell_map import CellMap
from ncma_torch.coding.encoding import whitening
from ncma_torch.coding.equations import decode_equations
from ncma_torch.coding.places import uncover
from ncma_torch.experiments.sources.batch import LabelledSlots
from ncma_torch.modulation.scheme import Scheme


def towards_truth(llr: Tensor, slots: LabelledSlots) -> Tensor:
    """Positive where the LLR is right."""
    return llr.float() * (1 - 2 * slots.bits.float())


def cross_entropy(right: Tensor, known: Tensor) -> Tensor:
    """Of the LLRs in the ``known`` rows. One less this is the mutual information."""
    return _mean(torch.nn.functional.softplus(-right).flatten(2).mean(-1), known) / math.log(2)


def decoded_cross_entropy(
    right: Tensor, slots: LabelledSlots, scheme: Scheme, packet_bytes: int
) -> Tensor:
    """The same of the information bits, through exact BCJR decoding."""
    llr = _of_zeros(right, slots, scheme, packet_bytes)
    return cross_entropy(decode_equations(llr, scheme, packet_bytes, soft=True), slots.known)


def packet_error_rate(
    right: Tensor, slots: LabelledSlots, scheme: Scheme, packet_bytes: int
) -> Tensor:
    """Over the known equations, before bridging."""
    bits = decode_equations(_of_zeros(right, slots, scheme, packet_bytes), scheme, packet_bytes)
    # A decoder settles a tie towards zeros, so a codeword about which nothing is known would pass.
    return _mean((bits.bool().any(-1) | (right.sum((2, 3)) <= 0)).float(), slots.known)


def _of_zeros(right: Tensor, slots: LabelledSlots, scheme: Scheme, packet_bytes: int) -> Tensor:
    """The LLRs of a frame's first packet, in blocks, had the codewords been zeros."""
    sizes = scheme.codewords().sizes(packet_bytes)
    blocks = CellMap.fitted(sizes)
    llr = blocks.spread(CellMap.of(sizes, right.shape, slots.observation.cover).fold(right))
    return uncover(llr, scheme.equations, whitening(len(scheme.streams), blocks, right.device))


def _mean(values: Tensor, known: Tensor) -> Tensor:
    return (values * known).sum() / known.sum().clamp(min=1)
