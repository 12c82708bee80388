"""Parallel list Viterbi decoding in plain torch, for any feed-forward code on any device."""

import torch
from torch import Tensor

from ncma_torch._precision import own_precision
from ncma_torch.kernels.bits import pack_bits, parity, refuse_nan
from ncma_torch.kernels.places import with_unsent

_DECISIONS_AT_ONCE = 1 << 28


def list_viterbi(
    llr: Tensor,
    places: Tensor,
    wanted: Tensor,
    syndromes: Tensor,
    targets: Tensor,
    generators: list[int],
    size: int,
) -> tuple[Tensor, Tensor]:
    packets = llr.new_zeros(*wanted.shape, len(syndromes) // 8, dtype=torch.uint8)
    ranks = llr.new_full(wanted.shape, -1, dtype=torch.int64)
    if llr.is_meta:
        return packets, ranks
    llr = with_unsent(llr, places)
    memory, chosen = max(generators).bit_length() - 1, wanted.nonzero()
    together = max(1, _DECISIONS_AT_ONCE // ((len(syndromes) + memory) * size << memory))
    for first in range(0, len(chosen), together):
        slot, row = chosen[first : first + together].unbind(1)
        place = places[row].long()
        frames = llr[slot[:, None], torch.where(place < 0, ~place, place)]
        if frames.is_cpu:
            refuse_nan(frames)
        frames = torch.where(place < 0, -frames, frames)
        with own_precision(llr.device):
            bits, rank = _search(frames, syndromes, targets[row], generators, size)
        packets[slot, row], ranks[slot, row] = pack_bits(bits), rank
    return packets, ranks


def _search(
    llr: Tensor, syndromes: Tensor, targets: Tensor, generators: list[int], size: int
) -> tuple[Tensor, Tensor]:
    """Every state keeps its ``size`` best paths in order, each with its syndrome so far."""
    memory, frames, device = max(generators).bit_length() - 1, len(llr), llr.device
    states, steps = 1 << memory, len(syndromes) + memory
    dtype = torch.promote_types(llr.dtype, torch.float32)
    huge = torch.finfo(dtype).max / 1024
    llr = llr.to(dtype).clamp(-huge, huge).view(frames, steps, len(generators))

    # A state is the last inputs, the newest in its highest bit. Two branches enter each.
    state = torch.arange(states, device=device)
    register = (state[:, None] << 1 | torch.arange(2, device=device)).flatten()
    origin, newest = register % states, state >> memory - 1
    sends_one = parity(register & torch.tensor(generators, device=device)[:, None]).to(dtype)

    metric = llr.new_full((frames, states, size), torch.inf)
    metric[:, 0, 0] = 0
    syndrome = torch.zeros_like(metric, dtype=torch.int64)
    second = torch.empty(steps, *metric.shape, dtype=torch.bool, device=device)
    for step, values in enumerate(llr.unbind(1)):
        cost = values.relu() @ sends_one + (-values).relu() @ (1 - sends_one)
        paths = (metric[:, origin] + cost[..., None]).view(frames, states, 2 * size)
        metric, order = (each[..., :size] for each in paths.sort(dim=-1, stable=True))
        metric = metric - metric[..., :1].amin(1, keepdim=True)
        second[step] = order >= size
        syndrome = syndrome[:, origin].view(frames, states, 2 * size).gather(2, order)
        if step < len(syndromes):
            syndrome ^= (newest * syndromes[step])[:, None]

    passes = (syndrome[:, 0] == targets[:, None]) & metric[:, 0].isfinite()
    found, rank = passes.to(torch.uint8).max(1)
    bits = torch.empty(frames, steps, dtype=torch.uint8, device=device)
    frame, earlier = torch.arange(frames, device=device), torch.arange(size, device=device)
    state, place = torch.zeros_like(rank), rank
    for step in reversed(range(steps)):
        bits[:, step] = newest[state]
        branches = second[step, frame, state]
        branch = branches[frame, place]
        # The sort is stable, so the paths of one branch have kept their order.
        place = ((branches == branch[:, None]) & (earlier < place[:, None])).sum(1)
        state = origin[2 * state + branch]
    return bits[:, : steps - memory] * found[:, None], torch.where(found > 0, rank, -1)
