"""What was decoded, as SigMF annotations."""

import contextlib
import heapq
import json
import os
import tempfile
from pathlib import Path
from typing import Any

from ncma_torch.experiments.files import check_free, replacing, suffixed
from ncma_torch.experiments.settings.config import PathName
from ncma_torch.experiments.sources.captures import Capture
from ncma_torch.hw.metadata import number
from ncma_torch.hw.sigmf_recording import DATA, META
from ncma_torch.hw.sigmf_writing import EXTENSION, sigmf_metadata
from ncma_torch.hw.sources import Interleaved
from ncma_torch.mac.phy_bridging import Packets
from ncma_torch.ofdm.front_end import Slots

_GENERATOR = "ncma"


class Annotations(contextlib.ExitStack):
    """The recording's own metadata with one more annotation for each slot, spooled on disk."""

    def __init__(self, name: PathName, capture: Capture, overwrite: bool) -> None:
        super().__init__()
        self.path, self.capture = suffixed(name, META), capture
        check_free(self.path, overwrite)
        self._spool = self.enter_context(tempfile.TemporaryFile("w+"))  # noqa: SIM115
        fields = capture.recording.metadata.get("global", {})
        self._offset = int(number(fields.get("core:offset")) or 0)

    def add(self, slots: Slots, packets: Packets) -> None:
        streams, snr_db = self.capture.scheme.streams, 10 * slots.snr()[0].clamp(min=1e-10).log10()
        columns = slots.start, packets.valid, slots.present, snr_db, slots.frequency_offset
        for start, valid, present, snr, frequency in zip(
            *(c.tolist() for c in columns), strict=True
        ):
            hertz = [round(f * self.capture.sample_rate) for f in frequency]
            annotation = {
                "core:sample_start": max(start, 0) + self._offset,
                "core:sample_count": round(self.capture.layout.length * self.capture.signal.ratio),
                "core:generator": _GENERATOR,
                "core:label": " ".join(s for s, v in zip(streams, valid, strict=True) if v) or "-",
                "ncma:snr_db": [
                    round(s, 1) if p else None for s, p in zip(snr, present, strict=True)
                ],
                "ncma:frequency_offset_hz": [
                    f if p else None for f, p in zip(hertz, present, strict=True)
                ],
            }
            self._spool.write(json.dumps(annotation) + "\n")

    def finish(self) -> None:
        metadata = self._metadata()
        listed = metadata.pop("annotations", None)
        others = [
            each
            for each in (listed if isinstance(listed, list) else [])
            if isinstance(each, dict) and each.get("core:generator") != _GENERATOR
        ]
        self._spool.seek(0)
        merged = heapq.merge(sorted(others, key=_start), map(json.loads, self._spool), key=_start)
        with replacing(self.path) as temporary, temporary.open("w") as file:
            file.write(json.dumps(metadata, indent=1).removesuffix("\n}") + ',\n "annotations": [')
            for count, annotation in enumerate(merged):
                file.write("," * bool(count) + "\n" + json.dumps(annotation, separators=(",", ":")))
            file.write("\n]}\n")

    def _metadata(self) -> dict[str, Any]:
        recording = self.capture.recording
        fresh = sigmf_metadata(recording.format, recording.channels, recording.sample_rate)
        metadata = dict(recording.metadata or fresh)
        fields = metadata["global"] = dict(metadata["global"])
        declared = fields.get("core:extensions")
        if EXTENSION not in (declared := declared if isinstance(declared, list) else []):
            fields["core:extensions"] = [*declared, EXTENSION]
        source, *more = recording.sources
        plain = recording.raw or recording.path.suffix == META
        beside = os.path.realpath(source.path.parent) == os.path.realpath(self.path.parent)
        fields.pop("core:dataset", None)
        fields.pop("core:metadata_only", None)
        if more or not (plain and beside and isinstance(source, Interleaved)):
            fields["core:metadata_only"] = True
        elif not _linked(source.path, self.path.with_suffix(DATA)):
            fields["core:dataset"] = source.path.name
        return metadata


def _linked(data: Path, name: Path) -> bool:
    """Give a SigMF dataset this name too: ``core:dataset`` is meant for foreign files.

    Samples that already have the name are never replaced.
    """
    if data.suffix != DATA:
        return False
    with contextlib.suppress(OSError):
        os.link(os.path.realpath(data), name)
    return name.exists() and name.samefile(data)


def _start(annotation: dict[str, Any]) -> float:
    return number(annotation.get("core:sample_start")) or 0
