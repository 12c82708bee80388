"""The base station's beacon: it gives the users their time, their frequency and acknowledgements.

It is one BPSK packet in the air format, conjugated, so that no uplink receiver takes it for a slot.
It keeps to the default grid, whatever the layout of the uplink.
"""

import struct
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import torch

from ncma_torch.coding.packet_check import CHECK_BYTES
from ncma_torch.hw.radio import AMPLITUDE
from ncma_torch.modulation.scheme import Scheme
from ncma_torch.ofdm.air_format import MAX_USERS, USERS, air_layout
from ncma_torch.ofdm.front_end import find_slots
from ncma_torch.ofdm.layout import FrameLayout
from ncma_torch.ofdm.transmitter import transmit
from ncma_torch.receivers.ncma import NcmaReceiver

AHEAD = 64  # Messages that one acknowledgement covers, from the first missing one.
FINISHED = 0xFFFF  # The point that ends an experiment.
# By the users that it has room for: the magic, and the whole payload.
_FORMATS = {
    room: (magic, struct.Struct(">4sIH2x" + "IQ" * room))
    for room, magic in ((USERS, b"NCB1"), (MAX_USERS, b"NCB2"))
}
_SCHEME = Scheme(["bpsk"])

Acknowledgement = tuple[int, int]
"""The first missing message, and a bit for it and each one after that has been recovered."""


@dataclass(frozen=True)
class Beacon:
    """``point`` is the step of an experiment."""

    cycle: int
    point: int = 0
    acknowledged: Sequence[Acknowledgement] = ()

    def waveform(self, users: int = USERS) -> np.ndarray:
        magic, fields = _FORMATS[room := _room(users)]
        pairs = [*self.acknowledged, *[(0, 0)] * room][:room]
        data = fields.pack(magic, self.cycle, self.point, *(n for pair in pairs for n in pair))
        payload = torch.tensor([list(data)], dtype=torch.uint8)
        return AMPLITUDE * transmit(payload, _SCHEME)[0].numpy().conj()


def beacon_layout(users: int) -> FrameLayout:
    """For a cell of so many users."""
    return air_layout(_FORMATS[_room(users)][1].size + CHECK_BYTES)


def _room(users: int) -> int:
    return USERS if users <= USERS else MAX_USERS


def acknowledgement(recovered: Collection[int], first: int) -> Acknowledgement:
    while first in recovered:
        first += 1
    return first, sum(1 << i for i in range(AHEAD) if first + i in recovered)


def find_beacon(samples: np.ndarray, users: int = USERS) -> tuple[Beacon, int, float] | None:
    """The last beacon in ``[channels, n]``, its start, and its offset in cycles per sample."""
    expected, fields = _FORMATS[_room(users)]
    slots = find_slots(torch.from_numpy(samples.conj()), beacon_layout(users), 1).only_whole()
    packets = NcmaReceiver(_SCHEME, packet_bytes=fields.size + CHECK_BYTES)(slots.observation)
    for slot in reversed(packets.valid[:, 0].nonzero()[:, 0].tolist()):
        magic, cycle, point, *pairs = fields.unpack(packets.payload[slot].numpy().tobytes())
        if magic == expected:
            beacon = Beacon(cycle, point, tuple(zip(pairs[::2], pairs[1::2], strict=True)))
            return beacon, int(slots.start[slot]), -float(slots.frequency_offset[slot, 0])
    return None
