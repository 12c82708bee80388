"""Demapping old slots again, once the MAC knows more of their packets."""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np
import torch

from ncma_torch.experiments.counting.hindsight import open_users
from ncma_torch.experiments.settings.borrowing import evaluating
from ncma_torch.experiments.transfer.receiving import add_labelled
from ncma_torch.mac.labels import add_labels, read_labels
from ncma_torch.mac.mac_bridging import Label, MacDecoder, Message
from ncma_torch.mac.phy_bridging import Packets
from ncma_torch.modulation.scheme import first_streams
from ncma_torch.ofdm.observation import Observation
from ncma_torch.receivers.base import Receiver
from ncma_torch.receivers.iterative import IterativeReceiver


def message_reader(
    receiver: Receiver, decoder: MacDecoder, window: int
) -> Callable[[Observation, Packets], Iterable[Message]]:
    """A function that takes the next slots, and gives the messages that they complete."""
    if isinstance(receiver, IterativeReceiver) and window:
        return Revisiting(receiver, decoder, window).add
    return lambda observation, packets: add_labelled(decoder, packets)


@dataclass
class _Old:
    observation: Observation
    packets: Packets
    labels: dict[int, Label]  # Of each open user's first stream.
    told: set[int] = field(default_factory=set)


class Revisiting:
    """MAC bridging on real bytes that keeps the last ``window`` unresolved slots.

    A user who is in none of a slot's equations is taken to have gone on from its last label. If
    that is wrong, the slot only stays as it was.
    """

    def __init__(self, receiver: IterativeReceiver, decoder: MacDecoder, window: int) -> None:
        self.receiver, self.decoder, self.scheme = receiver, decoder, receiver.scheme
        self._old: deque[_Old] = deque(maxlen=window)
        self._last: dict[int, Label] = {}
        self._firsts = first_streams(self.scheme)

    def add(self, observation: Observation, packets: Packets) -> list[Message]:
        """Take the next slots, and return all the messages that they complete."""
        messages: list[Message] = []
        counts = self.scheme.user_streams
        payload = packets.basis_payload.numpy(force=True)
        basis, labels = read_labels(packets.basis.numpy(force=True), payload, self.scheme)
        heard = np.bitwise_or.reduce(basis, 1).tolist()
        for slot, opened in enumerate(open_users(packets, self.scheme).tolist()):
            for user, first in enumerate(self._firsts):
                if heard[slot] >> first & (1 << counts[user]) - 1:
                    self._last[user] = labels[slot][first]
                elif user in self._last:
                    self._last[user] = self._last[user][0], self._last[user][1] + counts[user]
            if opened.bit_count() > 1:
                seen, got = observation[slot : slot + 1], packets[slot : slot + 1]
                own = {user: label for user, label in self._last.items() if opened >> user & 1}
                self._old.append(_Old(seen.map(torch.clone), got.map(torch.clone), own))
        while True:
            messages += add_labelled(self.decoder, packets)
            if (again := self._again()) is None:
                return messages
            packets = again

    def _again(self) -> Packets | None:
        jobs = [old for old in self._old if self._news(old)]
        if not jobs:
            return None
        packets = Packets.cat([old.packets for old in jobs])
        payload, known = (
            np.zeros(packets.payload.shape, np.uint8),
            np.zeros(packets.valid.shape, bool),
        )
        for row, old in enumerate(jobs):
            for user, data in self._news(old).items():
                (number, index), first = old.labels[user], self._firsts[user]
                own = slice(first, first + len(data))
                payload[row, own] = add_labels(
                    data[None], self.scheme, user, number, np.array([index])
                )[0]
                known[row, own] = True
                old.told.add(user)
        told = (torch.from_numpy(array).to(packets.valid.device) for array in (payload, known))
        with evaluating(self.receiver):
            seen = Observation.cat([old.observation for old in jobs])
            again = self.receiver.revisit(seen, packets, *told)
        for row, old in enumerate(jobs):
            old.packets = again[row : row + 1].map(torch.clone)
        return again

    def _news(self, old: _Old) -> dict[int, np.ndarray]:
        """The packets of its users whose messages have decoded since it was last tried."""
        found = {
            user: self.decoder.packets(
                user, number, range(index, index + self.scheme.user_streams[user])
            )
            for user, (number, index) in old.labels.items()
            if user not in old.told
        }
        return {user: data for user, data in found.items() if data is not None}
