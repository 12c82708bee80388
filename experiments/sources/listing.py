"""From the files and folders that a user names to the captures in them."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from ncma_torch.errors import InputError
from ncma_torch.experiments.files import told_apart
from ncma_torch.experiments.settings.config import PathName
from ncma_torch.experiments.settings.reading import CaptureSettings
from ncma_torch.experiments.sources.captures import Capture
from ncma_torch.experiments.sources.folders import usable_in
from ncma_torch.experiments.sources.repeated import joined_notes
from ncma_torch.experiments.sources.stored import described
from ncma_torch.hw import Recording, open_recording
from ncma_torch.hw.opening import open_pipes
from ncma_torch.hw.piped_recording import Follower
from ncma_torch.hw.pipes import is_pipe

Source = Recording | PathName
Check = Callable[[Recording], object]


def open_captures(
    sources: Source | Sequence[Source], settings: CaptureSettings, follower: Follower | None = None
) -> list[Capture]:
    recordings = open_recordings(
        sources, settings, lambda each: described(each, settings), follower
    )
    return [Capture(recording, settings) for recording in recordings]


def open_recordings(
    sources: Source | Sequence[Source],
    settings: CaptureSettings,
    check: Check,
    follower: Follower | None = None,
) -> list[Recording]:
    """Files of one channel each, with no metadata, are by default the antennas of one recording.

    A recording in a folder is skipped, with a note, if ``check`` refuses it. Pipes are refused
    unless there is a ``follower``.
    """
    options = settings.model_dump(include={"format", "channels", "sample_rate"})
    skipped: list[str] = []
    listed = list(_recordings_in(sources, settings, check, skipped))
    if not listed:
        raise InputError("name at least one recording")
    paths = [source for source in listed if not isinstance(source, Recording)]
    if follower is not None and any(map(is_pipe, paths)):
        antennas = (
            settings.channels is None if settings.per_antenna is None else settings.per_antenna
        )
        if len(listed) > 1 and not (antennas and all(map(is_pipe, listed))):
            raise InputError(
                "a pipe is read alone, or with one more pipe for each further antenna "
                "(--per-antenna); decode other recordings in a command of their own"
            )
        return [open_pipes(paths, follower, **options)]
    together = len(paths) == len(listed) > 1 and settings.per_antenna is not False
    if together and settings.per_antenna is None:
        parts = (open_recording(path, **options | {"channels": None}) for path in paths)
        together = settings.channels is None and all(
            part.channels == 1 and not part.metadata for part in parts
        )
    if together:
        recordings = [open_recording(paths, **options)]
    else:
        recordings = [
            s if isinstance(s, Recording) else open_recording(s, **options) for s in listed
        ]
        recordings = _each_once(recordings, skipped)
    if skipped:
        recordings[0] = replace(recordings[0], warnings=(*skipped, *recordings[0].warnings))
    return recordings


def short_names(captures: Sequence[Capture]) -> list[str]:
    """The stems of their files, with as many folders before them as tell them apart."""
    return told_apart([capture.recording.path.with_suffix("") for capture in captures])


def _each_once(recordings: list[Recording], notes: list[str]) -> list[Recording]:
    """Links, overlapping folders and annotated copies of metadata lead to the same samples."""
    kept: dict[str, Recording] = {}
    twice = []
    for recording in sorted(recordings, key=_is_second_name):
        first = kept.setdefault(identity(recording), recording)
        if first.name != recording.name:
            text = f"{recording.name} leads to the same file as {first.name}, which is taken once."
            twice.append((recording.name, [text]))
    notes += joined_notes(twice)
    chosen = set(kept.values())
    return [recording for recording in dict.fromkeys(recordings) if recording in chosen]


def _is_second_name(recording: Recording) -> tuple[bool, bool]:
    return recording.path.is_symlink(), recording.path.stem != recording.sources[0].path.stem


def identity(recording: Recording) -> str:
    """Which bytes of which files are read, whatever those are called."""
    parts: list[object] = [recording.samples]
    for source in recording.sources:
        path = source.path
        try:
            file = path.stat()
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        parts += file.st_dev, file.st_ino or path.resolve(), repr(source).replace(repr(path), "")
    return repr(parts)


def _recordings_in(
    sources: Source | Sequence[Source], settings: CaptureSettings, check: Check, skipped: list[str]
) -> Iterator[Source]:
    """Each source, with every folder replaced by the usable SigMF recordings in and below it."""
    stated = {"format", "sample_rate"} | (set() if settings.per_antenna else {"channels"})

    def checked(path: Path) -> Recording:
        recording = open_recording(path, **settings.model_dump(include=stated))
        check(recording)
        return recording

    many = isinstance(sources, Sequence) and not isinstance(sources, str)
    for source in sources if many else [sources]:  # type: ignore[union-attr]
        if not isinstance(source, (str, os.PathLike)) or not os.path.isdir(source):
            yield source  # type: ignore[misc]
            continue
        files, notes = usable_in(Path(source), checked)
        skipped += notes
        yield from files
