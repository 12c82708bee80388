"""MAC bridging: a decoded message resolves old XORs, which may complete other messages.

Acknowledgements make this sequential, so it runs slot by slot, on the host.
"""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ncma_torch._checks import check_count, plain
from ncma_torch.errors import InputError
from ncma_torch.mac import galois
from ncma_torch.mac.erasure_code import DISTINCT_PACKETS, interpolation
from ncma_torch.modulation.scheme import Scheme, check_scheme

WINDOW = 1024
_PACKETS_KEPT = 4096  # Of each user's decoded messages, which later slots may still hold.

Label = tuple[int, int]
"""The number of a message, and the index of a packet in its erasure code."""
Key = tuple[int, int]
"""A user, and the number of one of its messages."""
Row = tuple[int, int]
"""An equation, and its payload as one integer."""


@dataclass(frozen=True)
class Message:
    """A message that a `MacDecoder` has recovered.

    Attributes:
        user: the index of its sender.
        number: the message number in its packets' labels.
        data: the bytes of its packets, one after another. It is empty if the decoder was given no
            payloads.

    Examples:
        >>> import ncma_torch as nt
        >>> mac = nt.MacDecoder(nt.Scheme.named("bpsk"), message_packets=[1])
        >>> [message] = mac.add([1], [(7, 0)], [b"hello"])
        >>> message, message.data
        (Message(user=0, number=7), b'hello')
    """

    user: int
    number: int
    data: bytes = field(repr=False)


@dataclass
class Waiting:
    """A slot's lone XORs."""

    labels: Sequence[Label | None]
    rows: list[Row]
    keys: set[Key] = field(default_factory=set)


def message_lengths(scheme: Scheme, message_packets: Sequence[int] | None) -> tuple[int, ...]:
    """Each user's L. By default the paper's 8, 16 and 32, and 8 more for each further user.

    A default is rounded up to whole slots, or a 64-QAM user would waste part of each last one.
    """
    users = len(scheme.users)
    if message_packets is None:
        sizes = zip((8, 16, *range(32, 32 + 8 * users, 8)), scheme.user_streams, strict=False)
        return tuple(size + -size % streams for size, streams in sizes)
    message_packets = plain(message_packets)
    if not isinstance(message_packets, Sequence) or len(message_packets) != users:
        raise InputError(
            f"message_packets must have one value for each of the {users} users of "
            f"{scheme.name}, got {message_packets!r}"
        )
    for length in message_packets:
        check_count("each of message_packets", length, 1, DISTINCT_PACKETS)
    return tuple(message_packets)


class MacDecoder:
    """Recovers messages from the packets and XORs of many slots. This is MAC bridging.

    A message is L packets, which `rs_encode` stretches so that any L coded packets give it back.
    An XOR that its own slot cannot resolve, a lone XOR, is stored. Once a message is recovered,
    all its coded packets are known, the lost ones too. They resolve stored XORs, which may
    complete other messages in turn. The decoder works slot by slot, on the CPU.

    Args:
        scheme: the users and their streams.
        message_packets: each user's L, up to 255. By default the users have 8, 16 and 32, and each
            further one 8 more. A 64-QAM user's default is rounded up to a multiple of 6.
        window: how many slots with lone XORs, and how many unfinished messages, are kept. Beyond
            that the oldest are dropped.

    Examples:
        >>> import ncma_torch as nt
        >>> mac = nt.MacDecoder(nt.Scheme.named("ncma-two-user"), message_packets=[1, 1])
        >>> mac.add([0b11], [(0, 0), (0, 0)])  # A lone A^B waits.
        []
        >>> mac.add([0b01], [(0, 1), None])  # Another packet of A gives both messages.
        [Message(user=0, number=0), Message(user=1, number=0)]
    """

    def __init__(
        self, scheme: Scheme, message_packets: Sequence[int] | None = None, window: int = WINDOW
    ) -> None:
        check_scheme(scheme)
        window = check_count("window", window, 1, 1 << 20)
        self.scheme = scheme
        self.message_packets = message_lengths(scheme, message_packets)
        self._window = window
        self._size = 0
        self._partial: dict[Key, dict[int, int]] = {}
        self._decoded: list[dict[int, np.ndarray]] = [{} for _ in scheme.users]
        self._waiting: deque[Waiting] = deque(maxlen=window)
        self._ready: list[Key] = []

    def add(
        self,
        basis: Sequence[int],
        labels: Sequence[Label | None],
        payloads: Sequence[bytes] | None = None,
    ) -> list[Message]:
        """Take one slot, and return the messages that it completes.

        Args:
            basis: the slot's decoded equations, such as its `Packets.basis`; 0 is skipped.
            labels: what each stream sent, as `(message number, index of the coded packet)`. None
                will do for a stream that is in no equation.
            payloads: the bytes of each equation. Without them, packets are only counted.
        """
        if len(labels) != len(self.scheme.streams):
            streams = len(self.scheme.streams)
            raise InputError(f"labels must have one for each of {streams} streams, got {labels!r}")
        lone = []
        for row in self._rows(basis, payloads):
            if row[0] & row[0] - 1:
                lone.append(row)
            else:
                self._learn(row, labels)
        if lone and self._reduce(slot := Waiting(labels, lone)):
            self._waiting.append(slot)
        return self._settle() if self._ready else []

    def held(self, user: int, number: int) -> int:
        """How many distinct packets of an unfinished message are known."""
        return len(self._partial.get((user, number), ()))

    def packets(self, user: int, number: int, indices: Iterable[int]) -> np.ndarray | None:
        """Any coded packets ``[indices, bytes]`` of a recently recovered message, or else None."""
        if (message := self._decoded[user].get(number)) is None:
            return None
        wanted = [index % DISTINCT_PACKETS for index in indices]
        return galois.matmul(interpolation(range(len(message)), wanted), message)

    def _rows(self, basis: Sequence[int], payloads: Sequence[bytes] | None) -> list[Row]:
        if len(basis) and not 0 <= min(basis) <= max(basis) < 1 << len(self.scheme.streams):
            raise InputError(f"basis must hold XORs of {self.scheme.streams}, got {basis!r}")
        if payloads is None:
            return [(mask, 0) for mask in basis if mask]
        sizes = {len(payload) for payload in payloads} | {self._size} - {0}
        if len(payloads) != len(basis) or len(sizes) > 1:
            raise InputError(
                f"payloads must be {len(basis)}, always of one size; got {len(payloads)}, "
                f"with sizes {sorted(sizes)}"
            )
        self._size = max(sizes, default=0)
        return [(m, int.from_bytes(p)) for m, p in zip(basis, payloads, strict=True) if m]

    def _place(self, stream: int, labels: Sequence[Label | None]) -> tuple[Key, int]:
        if (label := labels[stream]) is None:
            raise InputError(f"labels has None for {self.scheme.streams[stream]}, which is decoded")
        return (self.scheme.owners[stream], label[0]), label[1] % DISTINCT_PACKETS

    def _learn(self, row: Row, labels: Sequence[Label | None]) -> None:
        key, index = self._place(row[0].bit_length() - 1, labels)
        if key[1] in self._decoded[key[0]]:
            return
        if (packets := self._partial.get(key)) is None:
            if len(self._partial) >= self._window + len(self.scheme.users):
                del self._partial[next(k for k in self._partial if k not in self._ready)]
            packets = self._partial[key] = {}
        if index not in packets and len(packets) < self.message_packets[key[0]]:
            packets[index] = row[1]
            if len(packets) == self.message_packets[key[0]]:
                self._ready.append(key)

    def _packet(self, key: Key, index: int) -> int | None:
        if key[1] not in self._decoded[key[0]]:
            return self._partial.get(key, {}).get(index)
        packets = self.packets(*key, [index]) if self._size else None
        return 0 if packets is None else int.from_bytes(packets.tobytes())

    def _reduce(self, slot: Waiting) -> bool:
        """Put in every known packet and solve. Returns whether a lone XOR is left."""
        known, involved = [], 0
        for mask, _ in slot.rows:
            involved |= mask
        places = {s: self._place(s, slot.labels) for s in streams_of(involved)}
        for stream, place in places.items():
            if (value := self._packet(*place)) is not None:
                known.append((1 << stream, value))
        rows, slot.rows = echelon(known + slot.rows), []
        for row in rows:
            if row[0] & row[0] - 1:
                slot.rows.append(row)
            else:
                self._learn(row, slot.labels)
        slot.keys = {places[s][0] for mask, _ in slot.rows for s in streams_of(mask)}
        return bool(slot.rows)

    def _settle(self) -> list[Message]:
        messages = []
        while self._ready:
            user, number = key = self._ready.pop(0)
            packets = self._partial.pop(key)
            data = b"".join(value.to_bytes(self._size) for value in packets.values())
            message = np.frombuffer(data, np.uint8).reshape(len(packets), self._size)
            if self._size:
                message = galois.matmul(interpolation(list(packets), range(len(packets))), message)
            decoded = self._decoded[user]
            decoded[number] = message
            if len(decoded) * len(message) > _PACKETS_KEPT:
                del decoded[next(iter(decoded))]
            messages.append(Message(user, number, message.tobytes()))
            left = [slot for slot in self._waiting if key not in slot.keys or self._reduce(slot)]
            self._waiting = deque(left, self._window)
        return messages


def streams_of(mask: int) -> list[int]:
    return [stream for stream in range(mask.bit_length()) if mask >> stream & 1]


def echelon(rows: Iterable[Row]) -> list[Row]:
    """The reduced echelon form of one slot's equations."""
    basis: list[Row] = []
    for mask, value in rows:
        for other, known in basis:
            if mask & other & -other:
                mask, value = mask ^ other, value ^ known
        if mask:
            basis = [(m ^ mask, v ^ value) if m & mask & -mask else (m, v) for m, v in basis]
            basis.append((mask, value))
    return basis
