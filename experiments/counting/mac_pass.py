"""Throughput after MAC bridging, the paper's measure, from the PHY's outcomes slot by slot."""

from collections.abc import Sequence

import numpy as np

from ncma_torch.experiments.counting.tally import Tally
from ncma_torch.mac.acknowledged import AcknowledgedUplink, Hindsight
from ncma_torch.mac.mac_bridging import MacDecoder

_BLOCK = 125  # Slots over which the MAC's progress counts as one independent measurement.


class MacPass:
    """Counts into ``tally`` the messages that users with acknowledgements would get through."""

    def __init__(self, tally: Tally, decoder: MacDecoder, window: int) -> None:
        self.tally, self.slots, self.uplink = tally, 0, AcknowledgedUplink(decoder, window)
        self._note()

    def add(
        self,
        basis: np.ndarray,
        senders: Sequence[int] | None = None,
        hindsight: dict[int, Hindsight] | None = None,
    ) -> np.ndarray:
        """Take ``Packets.basis`` of the next slots, and the one user in each if they take turns.

        Returns:
            ``[slots, users + 1]``: each user's packets in the messages that a slot completed, and
            the packets that it brought to all messages, finished or not.
        """
        uplink = self.uplink
        states = [*uplink.messages, sum(uplink.held())]
        for slot, rows in enumerate(basis.tolist()):
            sender = None if senders is None else senders[slot]
            uplink.step(rows, sender, hindsight.get(slot) if hindsight else None)
            states += uplink.messages
            states.append(sum(uplink.held()))
            self.slots += 1
            if self.slots % _BLOCK == 0:
                self._note(block=True)
        self._note()
        steps = np.diff(np.array(states).reshape(len(basis) + 1, -1), axis=0)
        steps[:, :-1] *= uplink.decoder.message_packets
        steps[:, -1] += steps[:, :-1].sum(1)
        return steps

    def _note(self, block: bool = False) -> None:
        self.tally.set_messages(self.slots, self.uplink.delivered(), self.uplink.held(), block)
