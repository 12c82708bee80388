"""The packets of ``ncma decode`` as text. A file's are spooled on disk, so memory stays flat."""

import contextlib
import functools
import hashlib
import json
import sys
import tempfile

from ncma_torch.experiments.counting.results import Result
from ncma_torch.experiments.ranks import Ranks
from ncma_torch.mac.phy_bridging import Packets
from ncma_torch.modulation.scheme import Scheme
from ncma_torch.ofdm.front_end import Slots

_BLOCK = 1 << 20


class PacketLines:
    """A line for each packet: a JSON object, or plain columns."""

    def __init__(self, json: bool) -> None:
        self._json = json

    def begin(self, name: str | None, scheme: Scheme) -> None:
        self._streams = scheme.streams
        self._source = f'"recording": {json.dumps(name)}, ' if name else ""

    def of(self, slots: Slots, packets: Packets) -> list[str]:
        streams, source = self._streams, self._source
        starts, size = slots.start.clamp(min=0).tolist(), packets.payload.shape[-1]
        payloads, count = packets.payload.numpy(force=True).tobytes(), len(streams)
        valid, direct = packets.valid.flatten().tolist(), packets.direct.flatten().tolist()
        rows = (
            (starts[i // count], streams[i % count], payloads[i * size : (i + 1) * size], direct[i])
            for i, known in enumerate(valid)
            if known
        )
        if not self._json:
            return [
                f"{start:>10}  {stream:<4} {'direct ' if alone else 'bridged'}  "
                f"{hashlib.sha256(payload).hexdigest()}"
                for start, stream, payload, alone in rows
            ]
        return [
            f'{{{source}"start": {start}, "stream": "{stream}", '
            f'"sha256": "{hashlib.sha256(payload).hexdigest()}", '
            f'"direct": {"true" if alone else "false"}}}'
            for start, stream, payload, alone in rows
        ]


class PacketList(contextlib.ExitStack):
    def __init__(self) -> None:
        super().__init__()
        self.spool = self.enter_context(tempfile.TemporaryFile("w+"))  # noqa: SIM115
        self.lines = PacketLines(json=True)

    def add(self, slots: Slots, packets: Packets) -> None:
        self.spool.write(", ".join(["", *self.lines.of(slots, packets)]))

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
