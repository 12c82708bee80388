"""The capacity region of a slot's multiple-access channel, and the packets that fit into it."""

import torch
from torch import Tensor

from ncma_torch._constants import indices

MAX_USERS = 12  # Each one more doubles the sets of users.
_VALUES_AT_ONCE = 1 << 18


def capacities(h: Tensor) -> Tensor:
    """For each set ``S`` of users, the mean of ``log2 det(I + H_Sᴴ H_S)`` over a slot's cells.

    Args:
        h: complex ``[slots, cells, antennas, users]``, for symbols and noise of unit power.

    Returns:
        float64 ``[slots, 2^users]`` in bits per cell. Bit u of a place says that user u is in.
    """
    step = max(1, _VALUES_AT_ONCE // (h.shape[1] << h.shape[3]))
    return torch.cat([_capacities(part.to(torch.complex128)) for part in h.split(step)])


def _capacities(h: Tensor) -> Tensor:
    """Gaussian elimination, in which each user in turn is both left out and taken as the pivot."""
    users = h.shape[-1]
    rest = (h.mH @ h + torch.eye(users, dtype=h.dtype, device=h.device)).permute(2, 3, 0, 1)
    rest, bits = rest[:, :, None].contiguous(), h.real.new_zeros(1, len(h))
    for _ in range(users):
        pivot, without = rest[0, 0].real, rest[1:, 1:]
        bits = torch.cat([bits, bits + pivot.log2().mean(-1)])
        rest = torch.cat([without, without - rest[1:, :1] * (rest[:1, 1:] / pivot)], 2)
    return bits.T


def admitted(room: Tensor, wanted: Tensor, sizes: tuple[int, ...]) -> Tensor:
    """How many of its codewords each user sends, so that no set of users exceeds its capacity.

    One codeword after another goes to the user whose tightest set has the most room left.

    Args:
        room: ``[slots, 2^users]``: the :func:`capacities`, in packets.
        wanted: int64 ``[slots, users]``: the codewords that each has.
        sizes: the packets in a codeword of each user.
    """
    users, device = len(sizes), room.device
    member = torch.arange(1 << users, device=device) >> torch.arange(users, device=device)[:, None]
    loads = (member & 1).to(room.dtype) * indices(sizes, device)[:, None]
    crowded = (wanted.to(room.dtype) @ loads > room).any(1)
    room, left, size = room[crowded], wanted[crowded], indices(sizes, device)
    while len(room):
        sets = (room.unflatten(1, (-1, 2, 1 << user))[:, :, 1] for user in range(users))
        spare = torch.stack([own.amin((1, 2)) for own in sets], 1) - size
        most, user = spare.masked_fill(left == 0, -1).max(1)
        if not (fits := most >= 0).any():
            break
        room = room - loads[user] * fits[:, None]
        left = left.scatter_add(1, user[:, None], -fits[:, None].long())
    return wanted.index_put((crowded,), wanted[crowded] - left)
