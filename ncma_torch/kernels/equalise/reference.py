"""Linear equalisation in plain torch."""

from typing import Any

import torch
from torch import Tensor

from ncma_torch.kernels.formula import formula
from ncma_torch.kernels.frames.twin import conjugating
from ncma_torch.kernels.phasors import TINY, power
from ncma_torch.kernels.whiten.reference import shrink

_FORCING = 1e6  # Zero-forcing is the LMMSE filter of an SNR this high.
_MOST_USERS = 4  # In one kernel, which grows with their square.


def new_outputs(y: Tensor, slots: Tensor) -> tuple[Tensor, ...]:
    return tuple(y.new_empty(slots.shape[0], *y.shape[1:3]) for _ in range(2))


@conjugating
def equalise(
    y: Tensor, h: Tensor, noise_var: Tensor, slots: Tensor, others: Tensor, user: int, forcing: bool
) -> tuple[Tensor, Tensor]:
    heard = others | (torch.arange(others.shape[1], device=others.device) == user)
    gains = list((h[slots] * heard[:, None, None, None]).permute(4, 0, 3, 1, 2))
    signal, noise = (values[slots].permute(0, 3, 1, 2) for values in (y, noise_var))
    output, gain = _filter(signal, noise, gains.pop(user), *gains, forcing)
    return output.contiguous(), gain.contiguous()


@formula("nrtk " * (2 + _MOST_USERS))
def _filter(y: Tensor, noise_var: Tensor, *arguments: Any) -> tuple[Tensor, Tensor]:
    """``arguments`` are the user's gains, those of each interferer, and ``forcing``."""
    *gains, forcing = arguments
    y, own, *rest = (values * noise_var.rsqrt() for values in (y, *gains))
    directions = list(rest)
    if forcing:
        total = sum((power(g) for g in rest), power(own)).sum(1, keepdim=True)
        directions = [g * (_FORCING / (total + TINY)).sqrt() for g in rest]
    for done in range(len(rest)):
        directions[done + 1 :] = [shrink(g, directions[done]) for g in directions[done + 1 :]]
    weights = own
    for direction in *directions, *reversed(directions):
        weights = shrink(weights, direction)
    weights = weights.conj()
    leaks = (power((weights * g).sum(1)) for g in rest)
    weights = weights * sum(leaks, power(weights).sum(1) + 1e-36).rsqrt()[:, None]
    output = (weights * y).sum(1)
    return output, (weights * own).sum(1).expand_as(output)
