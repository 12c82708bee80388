"""Bounds for a simulation, which knows what was sent: each codeword with all the others known."""

import math

import torch
from torch import Tensor
from torch.nn.functional import softplus

from ncma_torch._constants import indices
from ncma_torch.coding.cell_map import CellMap
from ncma_torch.coding.code import KNOWN
from ncma_torch.coding.packet_check import CHECK_BYTES
from ncma_torch.coding.packets import decode_packets
from ncma_torch.coding.streams import encode_codewords
from ncma_torch.demapping.joint import JointDemapper, Prior
from ncma_torch.demapping.linear import without_colour
from ncma_torch.errors import InputError
from ncma_torch.kernels.equalise import equalise
from ncma_torch.mac.phy_bridging import Packets, phy_bridge
from ncma_torch.modulation.mapper import checked_points, modulate, user_alone
from ncma_torch.modulation.scheme import Scheme
from ncma_torch.ofdm.modulator import power
from ncma_torch.ofdm.observation import Observation
from ncma_torch.receivers.base import Receiver
from ncma_torch.receivers.capacity import MAX_USERS, admitted, capacities


def interference_free(observation: Observation, payload: Tensor, like: Receiver) -> Packets:
    """With the decoder of the receiver ``like``. The equations are the scheme's natives."""
    scheme = like.scheme.replace(equations=like.scheme.natives)
    bits, _ = _sent_bits(observation, payload, scheme)
    llr = _alone(without_colour(observation), bits, scheme)
    words, cover = scheme.codewords(), observation.cover
    found = decode_packets(llr, words, like.packet_bytes, cover, list_size=like.list_size)
    return phy_bridge(*found, scheme)


def any_code(observation: Observation, payload: Tensor, like: Receiver) -> Packets:
    """About the best that a code of this length can do, by the normal approximation.

    ``k`` payload bits in ``n`` count as delivered if the information density of their LLRs ``L``,
    ``Σ 1 − log2(1 + exp(∓L))``, reaches ``k − log2(n) / 2``. Of those codewords, only so many count
    that no set of users gets more payload bits than its capacity with Gaussian symbols.
    """
    scheme, white = like.scheme.replace(equations=like.scheme.natives), without_colour(observation)
    (bits, grid), size = _sent_bits(observation, payload, scheme), 8 * payload.shape[-1]
    llr, cells = _alone(white, bits, scheme), grid.bits
    density = (1 - softplus(grid.fold(torch.where(bits > 0, llr, -llr))) / math.log(2)).sum(2)

    packets = tuple(2 if kind == "qpsk" else 1 for kind in scheme.modulations)  # In a codeword.
    spares = [
        own.unflatten(1, (-1, count)).sum(2) - count * size + math.log2(count * cells) / 2
        for own, count in zip(density.split(scheme.user_streams, 1), packets, strict=True)
    ]
    wanted = torch.stack([(spare >= 0).sum(1) for spare in spares], 1)
    counts = admitted(capacities(_gains(white, scheme)) * cells / size, wanted, packets)
    best = [
        (spare.argsort(1, descending=True).argsort(1) < count[:, None]).repeat_interleave(rows, 1)
        for spare, count, rows in zip(spares, counts.T, packets, strict=True)
    ]
    passed = torch.cat(best, 1)
    return phy_bridge(payload * passed[..., None], passed, scheme)


def check_any_code(scheme: Scheme) -> None:
    if len(scheme.users) > MAX_USERS:
        raise InputError(
            f"the receiver limit takes every set of up to {MAX_USERS} users, and the scheme has "
            f"{len(scheme.users)}; use interference-free"
        )


def _sent_bits(observation: Observation, payload: Tensor, scheme: Scheme) -> tuple[Tensor, CellMap]:
    """uint8 ``[slots, streams, symbols, subcarriers]``, and where the packet lies in that."""
    words, cover = scheme.codewords(), observation.cover
    grid = CellMap.of(words.sizes(payload.shape[-1] + CHECK_BYTES), observation.y.shape[:3], cover)
    bits = encode_codewords(payload, words, grid)
    return bits if cover is None else bits ^ cover & 1, grid


def _alone(white: Observation, bits: Tensor, scheme: Scheme) -> Tensor:
    """Each stream's LLRs: the other users are subtracted, and its own other codewords known."""
    y, h, device, users = white.y, white.h, bits.device, len(scheme.users)
    x = modulate(bits.flatten(2), scheme).unflatten(2, bits.shape[2:]).to(y.dtype)
    for user in range(users):
        y = torch.addcmul(y, h[..., user], x[:, user, ..., None], value=-1)
    slots, llrs = torch.arange(len(y), device=device), []
    nobody = torch.zeros(len(y), users, dtype=torch.bool, device=device)
    for user, own in enumerate(bits.split(scheme.user_streams, 1)):
        noise, gain = equalise(y, h, white.noise_var, slots, nobody, user, False)
        seen = Observation((noise + gain * x[:, user])[..., None], gain[..., None, None])
        alone, known = user_alone(scheme, user, device), KNOWN * (1 - 2 * own.float())
        natives = indices(alone.natives, device).expand(len(y), -1)
        shared = scheme.modulations[user] == "qpsk"
        for rows in [(0, 1)] if shared else [(row,) for row in range(len(alone.streams))]:
            prior = Prior(known, natives.index_fill(1, indices(rows, device), 0))
            asked = alone.replace(equations=[1 << row for row in rows])
            llrs.append(JointDemapper()(seen, asked, prior))
    return torch.cat(llrs, 1)


def _gains(white: Observation, scheme: Scheme) -> Tensor:
    """``[slots, cells or fewer, antennas, users]``, for symbols and noise of unit power."""
    points = checked_points(None, scheme, white.y.device).detach()
    tables = points.split([1 << streams for streams in scheme.user_streams])
    energy = torch.stack([power(table).mean() for table in tables])
    return (white.h * (energy / white.noise_var[..., None]).sqrt()).flatten(1, 2)
