"""From the files and folders that a user names to the captures in them."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from ncma_torch.errors import InputError
from ncma_torch.experiments.settings.config import PathName
from ncma_torch.experiments.settings.reading import CaptureSettings
from ncma_torch.experiments.sources.captures import Capture
from ncma_torch.experiments.sources.folders import usable_in
from ncma_torch.experiments.sources.stored import described
from ncma_torch.hw import Recording, open_recording

Source = Recording | PathName


def open_captures(sources: Source | Sequence[Source], settings: CaptureSettings) -> list[Capture]:
    """Files of one channel each, with no metadata, are by default the antennas of one recording."""
    options = settings.model_dump(include={"format", "channels", "sample_rate"})
    skipped: list[str] = []
    listed = list(_recordings_in(sources, settings, skipped))
    if not listed:
        raise InputError("name at least one recording")
    paths = [source for source in listed if not isinstance(source, Recording)]
    together = len(paths) == len(listed) > 1 and settings.per_antenna is not False
    if together and settings.per_antenna is None:
        parts = [open_recording(path, **options | {"channels": None}) for path in paths]
        together = settings.channels is None and all(
            part.channels == 1 and not part.metadata for part in parts
        )
    if together:
        recordings = [open_recording(paths, **options)]
    else:
        recordings = [
            s if isinstance(s, Recording) else open_recording(s, **options) for s in listed
        ]
    if skipped:
        recordings[0] = replace(recordings[0], warnings=(*skipped, *recordings[0].warnings))
    return [Capture(recording, settings) for recording in recordings]


def _recordings_in(
    sources: Source | Sequence[Source], settings: CaptureSettings, skipped: list[str]
) -> Iterator[Source]:
    """Each source, with every folder replaced by the usable SigMF recordings in it, in order."""
    stated = {"format", "sample_rate"} | (set() if settings.per_antenna else {"channels"})

    def checked(path: Path) -> Recording:
        recording = open_recording(path, **settings.model_dump(include=stated))
        described(recording, settings)
        return recording

    many = isinstance(sources, Sequence) and not isinstance(sources, str)
    for source in sources if many else [sources]:  # type: ignore[union-attr]
        if not isinstance(source, (str, os.PathLike)) or not os.path.isdir(source):
            yield source  # type: ignore[misc]
            continue
        files, notes = usable_in(Path(source), checked)
        skipped += notes
        yield from files
