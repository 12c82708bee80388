"""Viterbi decoding in plain torch, for any feed-forward code on any device."""

import torch
from torch import Tensor

from ncma_torch._constants import indices
from ncma_torch._precision import own_precision
from ncma_torch.kernels.bits import parity, refuse_nan

_DECISIONS_AT_ONCE = 1 << 27
_STEPS_AT_ONCE = 64


def viterbi(llr: Tensor, generators: list[int]) -> Tensor:
    refuse_nan(llr)
    memory = max(generators).bit_length() - 1
    steps = llr.shape[1] // len(generators)
    parts = llr.split(max(1, _DECISIONS_AT_ONCE // (steps << memory)))
    bits = torch.cat([_decode(part, generators, memory, steps) for part in parts])
    return bits[:, : steps - memory].contiguous()


def _decode(llr: Tensor, generators: list[int], memory: int, steps: int) -> Tensor:
    """A state is the last ``memory`` inputs, the newest in its highest bit."""
    frames, states, device = len(llr), 1 << memory, llr.device
    dtype = torch.promote_types(llr.dtype, torch.float32)
    huge = torch.finfo(dtype).max / 1024
    llr = llr.to(dtype).clamp(-huge, huge).reshape(frames, steps, len(generators))

    # Two branches enter each state. A tie goes to the first, whose oldest bit equals its newest.
    state = torch.arange(states, device=device)
    newest = state >> memory - 1
    register = state << 1 | torch.stack([newest, 1 - newest])
    origin = register % states
    taps = indices(tuple(generators), device)
    sends_one = parity(register.flatten() & taps[:, None]).to(dtype)

    metric = llr.new_full((frames, states), torch.inf)
    metric[:, 0] = 0
    second = torch.empty(steps, frames, states, dtype=torch.bool, device=device)
    for first in range(0, steps, _STEPS_AT_ONCE):
        # A branch pays only for the LLRs it contradicts, so huge ones cost no precision.
        block = llr[:, first : first + _STEPS_AT_ONCE].transpose(0, 1)
        with own_precision(device):
            costs = block.relu() @ sends_one + (-block).relu() @ (1 - sends_one)
        for step, cost in enumerate(costs, first):
            paths = metric.gather(1, origin.view(1, -1).expand(frames, -1)) + cost
            one, other = paths[:, :states], paths[:, states:]
            torch.lt(other, one, out=second[step])
            metric = torch.minimum(one, other)
            metric -= metric.amin(1, keepdim=True)

    bits = torch.empty(frames, steps, dtype=torch.uint8, device=device)
    state = torch.zeros(frames, 1, dtype=torch.long, device=device)
    for step in reversed(range(steps)):
        bits[:, step : step + 1] = state >> memory - 1
        state = origin[second[step].gather(1, state).long(), state]
    return bits
