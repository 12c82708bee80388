"""Solving for all users' messages at once, over GF(256)."""

from collections.abc import Sequence

import numpy as np

from ncma_torch.mac import galois
from ncma_torch.mac.erasure_code import interpolation
from ncma_torch.mac.mac_bridging import Key, Label, MacDecoder, Message, streams_of

_MOST_MESSAGES = 8  # In one system of equations.
_SPARE_ROWS = 32

Equation = tuple[list[tuple[Key, int]], int]
"""Packets, each as its message and index, and their XOR."""


class JointMacDecoder(MacDecoder):
    """A `MacDecoder` that also solves for several users' messages at once, over GF(256).

    Every coded packet is a linear function of its message, and so is every XOR of such packets.
    So the stored equations can determine messages of which `MacDecoder` has too few packets. With
    messages of three packets, three XORs A⊕B, two packets of A and one of B give both messages.
    One system of equations holds up to eight messages.

    Args:
        scheme: the users and their streams.
        message_packets: the packets in each user's message, as for `MacDecoder`.
        window: how much is kept, as for `MacDecoder`.

    Examples:
        >>> import ncma_torch as nt
        >>> mac = nt.JointMacDecoder(nt.Scheme.named("ncma-two-user"), message_packets=[3, 3])
        >>> for slot, equation in enumerate([0b11, 0b11, 0b11, 0b01, 0b01, 0b10]):
        ...     messages = mac.add([equation], [(0, slot), (0, slot)])
        >>> sorted(message.user for message in messages)
        [0, 1]
    """

    def add(
        self,
        basis: Sequence[int],
        labels: Sequence[Label | None],
        payloads: Sequence[bytes] | None = None,
    ) -> list[Message]:
        """Take one slot, as ``MacDecoder.add`` does, and return the messages that it completes."""
        messages = super().add(basis, labels, payloads)
        while self._waiting and any(basis) and self._solve():
            messages += self._settle()
        return messages

    def _solve(self) -> bool:
        """Returns whether a message has become ready."""
        keys: dict[Key, None] = {}
        lone: list[Equation] = []
        for slot in reversed(self._waiting):
            if len(keys.keys() | slot.keys) > _MOST_MESSAGES:
                break
            keys |= dict.fromkeys(sorted(slot.keys))
            lone += [
                ([self._place(s, slot.labels) for s in streams_of(m)], v) for m, v in slot.rows
            ]
            lacking = sorted(self.message_packets[user] - self.held(user, n) for user, n in keys)
            if len(lone) >= sum(lacking) + _SPARE_ROWS:
                break
        if not lone or len(lone) < sum(lacking[:2]):
            return False

        natives = [([(key, i)], v) for key in keys for i, v in self._partial.get(key, {}).items()]
        edges = np.cumsum([0, *(self.message_packets[user] for user, _ in keys)]).tolist()
        columns = {
            key: range(low, high) for key, low, high in zip(keys, edges, edges[1:], strict=False)
        }
        solved = _solved(self._matrix(natives + lone, columns), edges[-1])
        for key, own in columns.items():
            if all(column in solved for column in own):
                self._partial[key] = {i: solved[column] for i, column in enumerate(own)}
                self._ready.append(key)
        return bool(self._ready)

    def _matrix(self, equations: list[Equation], columns: dict[Key, range]) -> np.ndarray:
        """A row for each equation: its factors on all messages' packets, then its payload."""
        width = sum(map(len, columns.values()))
        data = b"".join(value.to_bytes(self._size) for _, value in equations)
        matrix = np.zeros((len(equations), width + self._size), np.uint8)
        matrix[:, width:] = np.frombuffer(data, np.uint8).reshape(len(equations), self._size)
        for key, own in columns.items():
            terms = [
                (row, i) for row, (places, _) in enumerate(equations) for k, i in places if k == key
            ]
            rows, wanted = zip(*terms, strict=True)
            factors = interpolation(range(len(own)), wanted)
            np.bitwise_xor.at(matrix[:, own.start : own.stop], list(rows), factors)
        return matrix


def _solved(matrix: np.ndarray, unknowns: int) -> dict[int, int]:
    """Gauss-Jordan elimination. Returns the value of each unknown that is determined."""
    pivots, unused = {}, np.ones(len(matrix), bool)
    for column in range(unknowns):
        row = int(np.argmax(unused & (matrix[:, column] > 0)))
        if unused[row] and matrix[row, column]:
            pivot = galois.PRODUCT[galois.INVERSE[matrix[row, column]], matrix[row]]
            matrix ^= galois.PRODUCT[matrix[:, column, None], pivot]
            matrix[row], unused[row], pivots[column] = pivot, False, row
    return {
        column: int.from_bytes(matrix[row, unknowns:].tobytes())
        for column, row in pivots.items()
        if np.count_nonzero(matrix[row, :unknowns]) == 1
    }
