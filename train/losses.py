"""Losses and measures of a demapper's LLRs, in bits.

The code is linear. So flipping the LLRs by the bits that were sent turns each codeword into that of
zeros, and decoding can be judged with no payloads, for uncoded captures too.
"""

import math

import torch
from torch import Tensor

from ncma_torch.coding.bcjr import bcjr_decode
from ncma_torch.coding.packets import codeword_places
from ncma_torch.coding.streams import WIDTH, data_symbols
from ncma_torch.coding.viterbi import viterbi_decode
from ncma_torch.experiments.sources.batch import LabelledSlots
from ncma_torch.kernels.packets.reference import codewords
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
    frames, rows = _codewords(right, known, scheme, packet_bytes)
    losses = [torch.nn.functional.softplus(-bcjr_decode(part)).mean(-1) for part in frames]
    return _mean(torch.cat(losses, 1), rows) / math.log(2)


def packet_error_rate(right: Tensor, known: Tensor, scheme: Scheme, packet_bytes: int) -> Tensor:
    """Over the known equations, before bridging."""
    frames, rows = _codewords(right, known, scheme, packet_bytes)
    # Viterbi settles a tie towards zeros, so a codeword about which nothing is known would pass.
    failed = [viterbi_decode(part).any(-1).bool() | (part.sum(-1) <= 0) for part in frames]
    return _mean(torch.cat(failed, 1).float(), rows)


def _codewords(
    right: Tensor, known: Tensor, scheme: Scheme, packet_bytes: int
) -> tuple[list[Tensor], Tensor]:
    values = right[..., : data_symbols(packet_bytes) * WIDTH].flatten(1)
    words = scheme.codewords()
    places = codeword_places(words, packet_bytes, right.device)
    frames = [codewords(values, torch.where(p < 0, ~p, p)) for p in places]
    return frames, known[:, [*words.singles, *words.doubles[::2]]]


def _mean(values: Tensor, known: Tensor) -> Tensor:
    return (values * known).sum() / known.sum().clamp(min=1)
