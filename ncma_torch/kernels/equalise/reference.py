"""Linear equalisation in plain torch."""

from torch import Tensor

from ncma_torch.kernels.frames.twin import conjugating
from ncma_torch.kernels.phasors import TINY, power
from ncma_torch.kernels.whiten.reference import in_noise_units, shrink

_FORCING = 1e6  # Zero-forcing is the LMMSE filter of an SNR this high.


def new_outputs(y: Tensor, slots: Tensor) -> tuple[Tensor, ...]:
    return tuple(y.new_empty(slots.shape[0], *y.shape[1:3]) for _ in range(2))


@conjugating
def equalise(
    y: Tensor, h: Tensor, noise_var: Tensor, slots: Tensor, others: Tensor, user: int, forcing: bool
) -> tuple[Tensor, Tensor]:
    y, users = in_noise_units(y[slots], h[slots], noise_var[slots])
    own = users[user]
    rest = [g * others[:, u, None, None, None] for u, g in enumerate(users) if u != user]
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
    return output.contiguous(), (weights * own).sum(1).expand_as(output).contiguous()
