"""The packets of ``ncma decode`` as text. A file's are spooled on disk, so memory stays flat."""

import contextlib
import functools
import json
import sys

import numpy as np

from ncma_torch._transfer import download
from ncma_torch.experiments.counting.results import Result
from ncma_torch.experiments.ranks import Ranks
from ncma_torch.hw.writing import text_spool
from ncma_torch.kernels.digest import sha256
from ncma_torch.mac.phy_bridging import Packets
from ncma_torch.modulation.scheme import Scheme
from ncma_torch.ofdm.front_end import Slots

_BLOCK = 1 << 20


class PacketLines:
    """A line for each packet: a JSON object, or plain columns."""

    def __init__(self, json: bool) -> None:
        self._json = json

    def begin(self, name: str | None, scheme: Scheme) -> None:
        source = f'"recording": {json.dumps(name)}, ' if name else ""
        ways = ("bridged", "false"), ("direct", "true")
        self._head = "{" + source + '"start": '
        texts = [
            (f', "stream": "{stream}", "sha256": "', f'", "direct": {direct}}}')
            if self._json
            else (f"  {stream:<4} {way:<7}  ", "")
            for stream in scheme.streams
            for way, direct in ways
        ]
        self._around = np.array(texts, object)  # A digest, for each stream and way.

    def of(self, slots: Slots, packets: Packets) -> list[str]:
        return list(map("".join, self.pieces(slots, packets).tolist()))

    def pieces(self, slots: Slots, packets: Packets, before: str = "") -> np.ndarray:
        """Strings ``[packets, 4]``. Each row makes a line."""
        parts = download([slots.start, packets.payload, packets.valid, packets.direct])
        starts, payload, valid, direct = (part.numpy() for part in parts)
        known = np.flatnonzero(valid)
        slot, stream = np.divmod(known, valid.shape[1])
        head, width = (before + self._head, 0) if self._json else (before, 10)
        heads = [head + str(start).rjust(width) for start in np.maximum(starts, 0).tolist()]
        digests = sha256(payload.reshape(valid.size, payload.shape[-1]).take(known, 0))
        pieces = np.empty((len(known), 4), object)
        pieces[:, 0] = np.array(heads, object)[slot]
        pieces[:, 1::2] = self._around.take(2 * stream + direct.take(known), 0)
        pieces[:, 2] = digests.tobytes().hex(" ", 32).split(" ")
        return pieces


class PacketList(contextlib.ExitStack):
    def __init__(self) -> None:
        super().__init__()
        self.spool = self.enter_context(text_spool("the list of packets"))
        self.lines = PacketLines(json=True)

    def add(self, slots: Slots, packets: Packets) -> None:
        self.spool.write("".join(self.lines.pieces(slots, packets, ", ").ravel().tolist()))

    def print(self, result: Result, ranks: Ranks) -> None:
        """The first rank prints the packets of all."""
        write = sys.stdout.write if ranks.rank == 0 else len
        write(json.dumps(result.model_dump(mode="json"))[:-1] + ', "packets": [')
        self.spool.seek(0)
        comma = len(", ")
        for rank in range(ranks.count):
            read = functools.partial(self.spool.read, _BLOCK if rank == ranks.rank else 0)
            while block := ranks.gather(read)[rank]:
                write(block[comma:])
                comma = 0
        write("]}\n")
