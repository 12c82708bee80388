"""Putting each user's file together from decoded slots, through MAC bridging."""

import contextlib
import hashlib
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from ncma_torch.experiments.claims import Claim
from ncma_torch.experiments.counting.results import ReceivedFile
from ncma_torch.experiments.files import nearest_folder
from ncma_torch.experiments.transfer.sending import HEADER, MAGIC
from ncma_torch.hw.writing import spool
from ncma_torch.mac.labels import data_bytes, read_labels
from ncma_torch.mac.mac_bridging import MacDecoder, Message
from ncma_torch.mac.phy_bridging import Packets

_WHOLE, _INCOMPLETE = ".bin", ".incomplete"
_BLOCK = 1 << 20


def add_labelled(decoder: MacDecoder, packets: Packets) -> Iterator[Message]:
    """Give a decoder slots whose payloads carry labels, and yield the messages they complete."""
    payload = packets.basis_payload.numpy(force=True)
    basis, labels = read_labels(packets.basis.numpy(force=True), payload, decoder.scheme)
    data = payload[..., -data_bytes(decoder.scheme, payload.shape[-1]) :]
    for rows, places, values in zip(basis.tolist(), labels, data, strict=True):
        yield from decoder.add(rows, places, [value.tobytes() for value in values])


def inbox_claim(folder: Path, users: Sequence[str], overwrite: bool) -> Claim:
    names = (f"{user}{suffix}" for user in users for suffix in (_WHOLE, _INCOMPLETE))
    return Claim((folder / name for name in names), overwrite)


class Inbox(contextlib.ExitStack):
    """Collects messages on disk. Files are named after their users, never by what was received."""

    def __init__(self, claim: Claim, users: Sequence[str]) -> None:
        super().__init__()
        self.claim, self.folder, self.users = claim, claim.paths[0].parent, users
        nearest, wholes = nearest_folder(claim.paths[0]), claim.paths[::2]
        self._spools = [self.enter_context(spool(path, nearest)) for path in wholes]
        self._numbers: list[set[int]] = [set() for _ in users]
        self._sizes = [0] * len(users)

    def add(self, messages: Iterable[Message]) -> None:
        for message in messages:
            if message.number not in self._numbers[message.user]:
                self._numbers[message.user].add(message.number)
                self._sizes[message.user] = len(message.data)
                self._spools[message.user].seek(message.number * len(message.data))
                self._spools[message.user].write(message.data)

    def finish(self) -> list[ReceivedFile]:
        return [self._finish(user) for user in range(len(self.users))]

    def _finish(self, user: int) -> ReceivedFile:
        held, numbers, step = self._spools[user], self._numbers[user], self._sizes[user]
        who, stored = self.users[user], held.seek(0, os.SEEK_END)
        if not numbers:
            return ReceivedFile(user=who, complete=False, messages=0)
        held.seek(0)
        magic, size, digest, length = HEADER.unpack(held.read(HEADER.size).ljust(HEADER.size))
        name, begin = held.read(length).decode("utf-8", "replace"), HEADER.size + length
        known = magic == MAGIC and numbers >= set(range(-(-begin // step)))
        if not known:  # Without its header, all that arrived is kept as it lies.
            size, begin = stored, 0
        end = min(begin + size, stored)
        missing = _ranges([n for n in range(-(-end // step)) if n not in numbers], step, begin, end)
        missing += [(end - begin, size)] * (end - begin < size)

        def blocks() -> Iterator[bytes]:
            held.seek(begin)
            return (held.read(min(_BLOCK, end - at)) for at in range(begin, end, _BLOCK))

        found = hashlib.sha256()
        for block in blocks():
            found.update(block)
        complete = known and not missing and found.digest() == digest
        path = self.folder / f"{who}{_WHOLE if complete else _INCOMPLETE}"
        with self.claim.open(path) as file:
            file.writelines(blocks())
        if complete:
            self.claim.remove(path.with_suffix(_INCOMPLETE))
        return ReceivedFile(
            user=who,
            complete=complete,
            messages=len(numbers),
            path=str(path),
            name=name if known else None,
            size=size if known else None,
            sha256=found.hexdigest() if complete else None,
            missing=missing,
        )


def _ranges(numbers: list[int], step: int, begin: int, end: int) -> list[tuple[int, int]]:
    """The bytes of a file that these messages would have held."""
    ranges: list[tuple[int, int]] = []
    for number in numbers:
        low, high = number * step - begin, min((number + 1) * step, end) - begin
        ranges.append((ranges.pop()[0] if ranges and ranges[-1][1] == low else low, high))
    return ranges
