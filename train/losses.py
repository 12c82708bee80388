"""Losses and measures of a demapper's LLRs, in bits.

The code is linear. So flipping the LLRs by the bits that were sent turns each codeword into that of
zeros, and decoding can be judged with no payloads, for uncoded captures too.
"""

import math

import torch
from torch import Tensor

from ncma_torch.coding.equations import decode_equations
from ncma_torch.coding.packets import uncover
from ncma_torch.coding.streams import WIDTH, data_symbols, whitening
from ncma_torch.experiments.sources.batch import LabelledSlots
from ncma_torch.modulation.scheme import Scheme


def towards_truth(llr: Tensor, slots: LabelledSlots) -> Tensor:
    """``[slots, equations, cells]``: positive where the LLR is right."""
    return (llr.float() * (1 - 2 * slots.bits.float())).flatten(2)


def cross_entropy(right: Tensor, known: Tensor) -> Tensor:
    """Of LLRs ``[..., bits]`` in the ``known`` rows. One less this is the mutual information."""
    return _mean(torch.nn.functional.softplus(-right).mean(-1), known) / math.log(2)


def decoded_cross_entropy(
    right: Tensor, known: Tensor, scheme: Scheme, packet_bytes: int
) -> Tensor:
    """The same of the information bits, through exact BCJR decoding."""
    llr = decode_equations(_of_zeros(right, scheme, packet_bytes), scheme, packet_bytes, soft=True)
    return cross_entropy(llr, known)


def packet_error_rate(right: Tensor, known: Tensor, scheme: Scheme, packet_bytes: int) -> Tensor:
    """Over the known equations, before bridging."""
    bits = decode_equations(_of_zeros(right, scheme, packet_bytes), scheme, packet_bytes)
    # A decoder settles a tie towards zeros, so a codeword about which nothing is known would pass.
    return _mean((bits.bool().any(-1) | (right.sum(-1) <= 0)).float(), known)


def _of_zeros(right: Tensor, scheme: Scheme, packet_bytes: int) -> Tensor:
    """The LLRs on the air, had the codewords been zeros."""
    symbols = data_symbols(packet_bytes, scheme.code)
    llr = right[..., : symbols * WIDTH].unflatten(-1, (symbols, WIDTH))
    return uncover(llr, scheme.equations, whitening(len(scheme.streams), symbols, right.device))


def _mean(values: Tensor, known: Tensor) -> Tensor:
    return (values * known).sum() / known.sum().clamp(min=1)
