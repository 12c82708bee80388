"""What was decoded, and the faults that were found, as SigMF annotations."""

import bisect
import contextlib
import heapq
import json
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Generic, TypeVar

from ncma_torch.experiments.recordings.annotated_files import AnnotatedFiles, Metadata, listed
from ncma_torch.experiments.recordings.destination import write_collection
from ncma_torch.experiments.sources.captures import Capture
from ncma_torch.experiments.sources.wifi_capture import WifiCapture
from ncma_torch.hw.metadata import number
from ncma_torch.hw.sigmf_writing import EXTENSION
from ncma_torch.hw.writing import text_spool
from ncma_torch.mac.phy_bridging import Packets
from ncma_torch.ofdm.front_end import Slots

_GENERATOR = "ncma"

Watched = TypeVar("Watched", Capture, WifiCapture)


class Marks(contextlib.ExitStack, Generic[Watched]):
    """The recording's own metadata with one more annotation for each frame, spooled on disk."""

    def __init__(self, files: AnnotatedFiles, capture: Watched) -> None:
        super().__init__()
        self.capture: Watched = capture
        self._files, self._spool = files, self.enter_context(text_spool(files.output.path))

    def mark(self, start: int, fields: Metadata) -> None:
        self._spool.write(json.dumps([start, fields]) + "\n")

    def finish(self, notes: Sequence[str]) -> None:
        """``notes`` are all those of the pass, whether they name a sample or not."""
        output = self._files.output
        for path, metadata in zip(output.metas, self._files.placed(), strict=True):
            self._write(path, metadata, notes)
        write_collection(output, self._files.claim)

    def _write(self, path: Path, metadata: Metadata, notes: Sequence[str]) -> None:
        fields = {key: value for key, value in metadata["global"].items() if key != "ncma:notes"}
        stated: object = fields.get("core:extensions")
        declared: list[object] = stated if isinstance(stated, list) else []
        if EXTENSION not in declared:
            fields["core:extensions"] = [*declared, EXTENSION]
        if notes:
            fields["ncma:notes"] = list(notes)
        head = {k: v for k, v in metadata.items() if k != "annotations"} | {"global": fields}
        old = [a for a in listed(metadata, "annotations") if a.get("core:generator") != _GENERATOR]
        merged = heapq.merge(sorted(old, key=_start), self._ours(metadata), key=_start)
        opening = json.dumps(head, indent=1).removesuffix("\n}") + ',\n "annotations": ['
        with self._files.claim.open(path) as file:
            file.write(opening.encode())
            for count, annotation in enumerate(merged):
                line = json.dumps(annotation, separators=(",", ":"))
                file.write(b"," * bool(count) + b"\n" + line.encode())
            file.write(b"\n]}\n")

    def _ours(self, metadata: Metadata) -> Iterator[Metadata]:
        """Of faults and slots, in order. Each is as long as a slot, and as wide as the signal."""
        capture, (low, high) = self.capture, self._band()
        length, end = (
            round(capture.phy.length * capture.watch.signal.ratio),
            capture.recording.samples,
        )
        offset = int(number(metadata["global"].get("core:offset")) or 0)
        tunings = sorted(
            (_start(each), frequency)
            for each in listed(metadata, "captures")
            if (frequency := number(each.get("core:frequency"))) is not None
        ) or [(0, 0)]
        faults = [
            (each.sample, {"core:label": each.cause, "core:comment": each.text})
            for each in sorted(capture.watch.findings.kept, key=lambda each: each.sample)
        ]
        self._spool.seek(0)
        for at, fields in heapq.merge(faults, map(json.loads, self._spool), key=lambda e: e[0]):
            start = max(min(int(at), end - 1), 0)
            later = bisect.bisect_right(tunings, (start + offset, math.inf), lo=1)
            yield {
                "core:sample_start": start + offset,
                "core:sample_count": min(length, end - start),
                "core:freq_lower_edge": round(tunings[later - 1][1] + low),
                "core:freq_upper_edge": round(tunings[later - 1][1] + high),
                "core:generator": _GENERATOR,
            } | fields

    def _band(self) -> list[float]:
        """The outer edges of the subcarriers as the file holds them, in Hz from its centre."""
        layout, signal = self.capture.phy.layout, self.capture.watch.signal.at(0)
        centre, mirror = signal.centre * float(signal.ratio), -1 if signal.swapped else 1
        return sorted(
            mirror * (centre + edge / layout.fft_size) * self.capture.phy.sample_rate
            for edge in (layout.used[0] - 0.5, layout.used[-1] + 0.5)
        )


class Annotations(Marks[Capture]):
    """Of NCMA's slots."""

    def add(self, slots: Slots, packets: Packets) -> None:
        streams, snr_db = self.capture.scheme.streams, 10 * slots.snr()[0].clamp(min=1e-10).log10()
        columns = slots.start, packets.valid, slots.present, snr_db, slots.frequency_offset
        for start, valid, present, snr, frequency in zip(
            *(c.tolist() for c in columns), strict=True
        ):
            hertz = [round(f * self.capture.sample_rate) for f in frequency]
            fields = {
                "core:label": " ".join(s for s, v in zip(streams, valid, strict=True) if v) or "-",
                "ncma:snr_db": [
                    round(s, 1) if p else None for s, p in zip(snr, present, strict=True)
                ],
                "ncma:frequency_offset_hz": [
                    f if p else None for f, p in zip(hertz, present, strict=True)
                ],
            }
            self.mark(start, fields)


def _start(segment: Metadata) -> float:
    return number(segment.get("core:sample_start")) or 0
