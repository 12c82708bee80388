"""Bounds for a simulation, which knows what was sent: each codeword with all the others known."""

import math

import torch
from torch import Tensor
from torch.nn.functional import softplus

from ncma_torch._constants import indices
from ncma_torch.coding.feedback import known_llr
from ncma_torch.coding.packets import decode_packets
from ncma_torch.demapping.joint import JointDemapper, Prior
from ncma_torch.mac.phy_bridging import Packets, phy_bridge
from ncma_torch.modulation.scheme import Scheme
from ncma_torch.ofdm.observation import Observation
from ncma_torch.receivers.base import Receiver


def interference_free(observation: Observation, payload: Tensor, like: Receiver) -> Packets:
    """With the decoder of the receiver ``like``. The equations are the scheme's natives."""
    scheme = like.scheme.replace(equations=like.scheme.natives)
    llr, _ = _alone(observation, payload, scheme)
    words, cover = scheme.codewords(), observation.cover
    found = decode_packets(llr, words, like.packet_bytes, cover, list_size=like.list_size)
    return phy_bridge(*found, scheme)


def any_code(observation: Observation, payload: Tensor, like: Receiver) -> Packets:
    """About the best that a code of this length can do, by the normal approximation.

    ``k`` payload bits in ``n`` count as delivered if the information density of their LLRs ``L``,
    ``Σ 1 − log2(1 + exp(∓L))``, reaches ``k − log2(n) / 2``.
    """
    scheme = like.scheme.replace(equations=like.scheme.natives)
    llr, known = _alone(observation, payload, scheme)
    density = (1 - softplus(-llr * known.sign()) / math.log(2)).sum((2, 3))
    passed = torch.empty_like(density, dtype=torch.bool)
    for rows in _codewords(scheme):
        needed = (
            8 * payload.shape[-1] * len(rows) - math.log2(len(rows) * llr.shape[2:].numel()) / 2
        )
        passed[:, rows] = density[:, rows].sum(1, keepdim=True) >= needed
    return phy_bridge(payload * passed[..., None], passed, scheme)


def _alone(observation: Observation, payload: Tensor, scheme: Scheme) -> tuple[Tensor, Tensor]:
    """Each stream's LLRs, and those of its true bits."""
    natives = indices(scheme.natives, payload.device).expand(len(payload), -1)
    known = known_llr(payload, natives, scheme, observation.cover)
    llr = torch.empty_like(known)
    for rows in _codewords(scheme):
        own = indices(rows, payload.device)
        prior = Prior(known, natives.index_fill(1, own, 0))
        llr[:, own] = JointDemapper()(observation, scheme, prior)[:, own].to(llr.dtype)
    return llr, known


def _codewords(scheme: Scheme) -> list[tuple[int, ...]]:
    words = scheme.codewords()
    pairs = zip(words.doubles[::2], words.doubles[1::2], strict=True)
    return [*((row,) for row in words.singles), *pairs]
