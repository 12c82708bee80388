"""A file as a user's messages, and those as labelled payloads."""

import math
import os
import struct
from pathlib import Path

import numpy as np

from ncma_torch.errors import InputError
from ncma_torch.experiments.files import digest
from ncma_torch.mac import galois
from ncma_torch.mac.erasure_code import interpolation
from ncma_torch.mac.labels import MESSAGE_NUMBERS, add_labels, data_bytes
from ncma_torch.modulation.scheme import Scheme

MAGIC = b"NCF1"
HEADER = struct.Struct(">4sQ32sB")  # Magic, size, SHA-256, and the length of the name that follows.


class SentFile:
    """One user's file behind its header, cut into messages of ``length`` packets."""

    def __init__(
        self, path: Path, scheme: Scheme, user: int, length: int, payload_bytes: int
    ) -> None:
        self.path, self.scheme, self.user, self.length = path, scheme, user, length
        self.streams = scheme.user_streams[user]
        self._message_bytes = length * data_bytes(scheme, payload_bytes)
        if not os.path.isfile(path):
            raise InputError(f"{path} is not a file; name one for user {scheme.users[user]}")
        name, size = os.fsencode(path.name)[:255], path.stat().st_size
        self.messages = math.ceil((HEADER.size + len(name) + size) / self._message_bytes)
        if self.messages > MESSAGE_NUMBERS:
            raise InputError(
                f"{path} has {size:,} bytes, and user {scheme.users[user]} can send "
                f"{MESSAGE_NUMBERS * self._message_bytes:,} with its header; raise --packet-bytes "
                "or --message-packets"
            )
        self._header = HEADER.pack(MAGIC, size, bytes.fromhex(digest(path)), len(name)) + name

    def payloads(self, number: int, first: int, slots: int) -> np.ndarray:
        """``[slots, streams, bytes]`` of one message, from the ``first`` slot spent on it."""
        begin = number * self._message_bytes
        data = self._header[begin : begin + self._message_bytes]
        with self.path.open("rb") as file:
            file.seek(max(begin - len(self._header), 0))
            data += file.read(self._message_bytes - len(data))
        message = np.frombuffer(data.ljust(self._message_bytes, b"\0"), np.uint8)
        indices = np.arange(first * self.streams, (first + slots) * self.streams) % galois.ORDER
        matrix = interpolation(range(self.length), indices.tolist())
        packets = galois.matmul(matrix, message.reshape(self.length, -1))
        packets = packets.reshape(slots, self.streams, -1)
        return add_labels(packets, self.scheme, self.user, number, indices[:: self.streams])

    def slots_per_message(self, redundancy: float) -> int:
        return math.ceil(redundancy * self.length / self.streams - 1e-9)

    def unacknowledged(self, first: int, slots: int, redundancy: float) -> np.ndarray:
        """The payloads of some slots, when each message gets a fixed number of them.

        After the last message the file starts again, with packets that were not sent before.
        """
        each, parts, stop = self.slots_per_message(redundancy), [], first + slots
        while first < stop:
            turn, done = divmod(first, each)
            laps, number = divmod(turn, self.messages)
            parts.append(self.payloads(number, laps * each + done, min(each - done, stop - first)))
            first += len(parts[-1])
        return np.concatenate(parts)
