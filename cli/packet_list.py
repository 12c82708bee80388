"""The JSON of ``ncma decode``, spooled on disk so that memory stays flat."""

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


class PacketList(contextlib.ExitStack):
    def __init__(self) -> None:
        super().__init__()
        self.spool = self.enter_context(tempfile.TemporaryFile("w+"))  # noqa: SIM115

    def begin(self, name: str | None, scheme: Scheme) -> None:
        self._streams = scheme.streams
        self._source = f'"recording": {json.dumps(name)}, ' if name else ""

    def add(self, slots: Slots, packets: Packets) -> None:
        streams, source = self._streams, self._source
        starts, size = slots.start.clamp(min=0).tolist(), packets.payload.shape[-1]
        payloads, count = packets.payload.numpy(force=True).tobytes(), len(streams)
        valid, direct = packets.valid.flatten().tolist(), packets.direct.flatten().tolist()
        entries = [
            f', {{{source}"start": {starts[i // count]}, "stream": "{streams[i % count]}", '
            f'"sha256": "{hashlib.sha256(payloads[i * size : (i + 1) * size]).hexdigest()}", '
            f'"direct": {"true" if direct[i] else "false"}}}'
            for i, known in enumerate(valid)
            if known
        ]
        self.spool.write("".join(entries))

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
