"""What the iterative receiver would make of a slot, once the MAC knows more of its packets."""

import torch
from torch import Tensor

from ncma_torch._constants import indices
from ncma_torch.mac.acknowledged import Hindsight
from ncma_torch.mac.phy_bridging import Packets
from ncma_torch.modulation.scheme import Scheme
from ncma_torch.ofdm.observation import Observation
from ncma_torch.receivers.base import Receiver
from ncma_torch.receivers.iterative import IterativeReceiver

_MOST_USERS = 4  # With more, the sets of users whose messages may come first are too many.
_JOBS_AT_ONCE = 256


def hindsight(
    receiver: Receiver,
    observation: Observation,
    packets: Packets,
    payload: Tensor,
    places: Tensor,
) -> dict[int, Hindsight]:
    """For each slot with several open users: its basis, for each set of them that may get known.

    The MAC runs slot by slot, long after the PHY. Working this out beforehand keeps the PHY in
    batches, on any rank. The keys are the slots' ``places``.
    """
    if not isinstance(receiver, IterativeReceiver):
        return {}
    scheme, device, users = receiver.scheme, payload.device, len(receiver.scheme.users)
    owners = indices(scheme.owners, device)
    sets = torch.arange(1, 1 << users, device=device)
    sets = sets if users <= _MOST_USERS else 1 << torch.arange(users, device=device)
    opened = open_users(packets, scheme)[:, None]
    slot, chosen = ((sets & opened == sets) & (sets != opened)).nonzero().unbind(1)
    table: dict[int, Hindsight] = {}
    for rows, known in zip(
        slot.split(_JOBS_AT_ONCE), sets[chosen].split(_JOBS_AT_ONCE), strict=True
    ):
        streams = known[:, None] >> owners & 1 == 1
        again = receiver.revisit(observation[rows], packets[rows], payload[rows], streams)
        for place, key, basis in zip(
            places[rows].tolist(), known.tolist(), again.basis.tolist(), strict=True
        ):
            table.setdefault(place, {})[key] = basis
    return table


def open_users(packets: Packets, scheme: Scheme) -> Tensor:
    """A bit for each user with a stream that is not known."""
    users = (~part.all(1) for part in packets.valid.split(scheme.user_streams, 1))
    return torch.stack([opened.long() << user for user, opened in enumerate(users)]).sum(0)
