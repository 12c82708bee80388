"""The metadata that annotations are added to, and how it comes by its samples."""

import contextlib
import os
from pathlib import Path
from typing import Any

from ncma_torch.errors import InputError
from ncma_torch.experiments.claims import Claim
from ncma_torch.experiments.files import check_room
from ncma_torch.experiments.recordings.destination import named_output, writing_samples
from ncma_torch.experiments.settings.config import PathName
from ncma_torch.hw import Recording, open_recording
from ncma_torch.hw.formats import sample_bytes
from ncma_torch.hw.sigmf_files import COLLECTION
from ncma_torch.hw.sigmf_recording import DATA, META
from ncma_torch.hw.sigmf_writing import interleaved, sigmf_metadata
from ncma_torch.hw.sources import Interleaved

Metadata = dict[str, Any]

_AT_ONCE = 1 << 20  # Samples of all channels.
_OF_THE_DATA_FILE = ("core:dataset", "core:metadata_only", "core:sha512", "core:trailing_bytes")


class AnnotatedFiles:
    """A collection, if the name ends as one does or the recording is one that we wrote."""

    def __init__(self, name: PathName, recording: Recording, overwrite: bool) -> None:
        fields = recording.metadata.get("global", {})
        ours = str(fields.get("core:recorder")).startswith("ncma") and "core:collection" in fields
        collection = ours and recording.path.suffix == COLLECTION
        self.recording = recording
        self.output = output = named_output(name, recording.channels, collection)
        self._format = "ci16_le" if recording.format == "ci16_le" else "cf32_le"
        self.claim = Claim(output.files if output.is_collection else output.metas, overwrite)
        if not output.is_collection:
            return
        inputs = [source.path for source in recording.sources]
        if not all(path.is_file() for path in inputs):
            raise InputError(f"{recording.name} cannot be read again for {output.path}; save it")
        self._members = _members(recording)
        for channel, data in enumerate(output.datas):
            others = inputs[:channel] + inputs[channel + 1 :] if self._members else inputs
            if data.exists() and any(map(data.samefile, others)):
                raise InputError(f"{data} holds samples of {recording.name}; choose another name")
        if not self._members:
            size = recording.samples * recording.channels * sample_bytes(self._format)
            check_room(output.path, size)

    def placed(self) -> list[Metadata]:
        """That of each of the output's files, once the samples are where it says."""
        recording, output = self.recording, self.output
        if not output.is_collection:
            return [self._beside()]
        pairs = zip(self._members, output.datas, strict=False)
        if self._members and all(self._shared(each.sources[0].path, data) for each, data in pairs):
            return [output.described(member.metadata) for member in self._members]
        self._copy()
        metadata = output.described(_own(recording))
        fields = {k: v for k, v in metadata["global"].items() if k not in _OF_THE_DATA_FILE}
        metadata["global"] = fields | {"core:datatype": self._format}
        metadata["captures"] = [
            {key: value for key, value in capture.items() if key != "core:header_bytes"}
            for capture in listed(metadata, "captures")
        ]
        return [metadata] * recording.channels

    def _copy(self) -> None:
        recording, step = self.recording, max(_AT_ONCE // self.recording.channels, 1)
        with writing_samples(self.output, self._format, self.claim) as file:
            for start in range(0, recording.samples, step):
                file.write(interleaved(recording.read(start, step), self._format))

    def _shared(self, data: Path, name: Path) -> bool:
        """Link a dataset to this name, in place of what has it."""
        with contextlib.suppress(OSError), self.claim.replacing(name) as temporary:
            os.link(os.path.realpath(data), temporary)
        return (name := self.claim.where(name)).exists() and name.samefile(data)

    def _beside(self) -> Metadata:
        """For one metadata file, which leads to the samples only if they lie beside it."""
        recording, path = self.recording, self.output.path
        metadata = _own(recording)
        fields = metadata["global"] = dict(metadata["global"])
        source, *more = recording.sources
        plain = recording.raw or recording.path.suffix == META
        beside = os.path.realpath(source.path.parent) == os.path.realpath(path.parent)
        fields.pop("core:dataset", None)
        fields.pop("core:metadata_only", None)
        if more or not (plain and beside and isinstance(source, Interleaved)):
            fields["core:metadata_only"] = True
        elif not _linked(source.path, path.with_suffix(DATA)):
            fields["core:dataset"] = source.path.name
        return metadata


def listed(metadata: Metadata, key: str) -> list[Metadata]:
    """The objects under a key, as far as it holds any."""
    found = metadata.get(key)
    return [e for e in (found if isinstance(found, list) else [found]) if isinstance(e, dict)]


def _own(recording: Recording) -> Metadata:
    if recording.metadata:
        return dict(recording.metadata)
    metadata = sigmf_metadata(recording.format, recording.channels, recording.sample_rate)
    captures, lost = metadata["captures"], 0
    for start, count in recording.gaps:
        lost += count
        captures.append({"core:sample_start": start, "core:global_index": start + lost})
    for capture in captures if recording.frequency is not None else ():
        capture["core:frequency"] = recording.frequency
    return metadata


def _members(recording: Recording) -> list[Recording]:
    """Each channel as a SigMF recording of its own, if they all are."""
    paths = [source.path for source in recording.sources]
    whole = all(path.suffix == DATA and path.with_suffix(META).is_file() for path in paths)
    if not whole or len(paths) != recording.channels:
        return []
    members = [open_recording(path) for path in paths]
    return [] if any("core:dataset" in each.metadata["global"] for each in members) else members


def _linked(data: Path, name: Path) -> bool:
    """Give a SigMF dataset this name too: ``core:dataset`` is meant for foreign files.

    Samples that already have the name are never replaced.
    """
    if data.suffix != DATA:
        return False
    with contextlib.suppress(OSError):
        os.link(os.path.realpath(data), name)
    return name.exists() and name.samefile(data)
