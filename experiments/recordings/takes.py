"""Opening the files, folders and datasets that ``evaluate`` is given, each recording once."""

import contextlib
import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import torch

from ncma_torch.errors import InputError
from ncma_torch.experiments.files import numbered
from ncma_torch.experiments.recordings.dataset import SlotDataset
from ncma_torch.experiments.recordings.evaluation_config import EvaluationConfig
from ncma_torch.experiments.recordings.groups import groups
from ncma_torch.experiments.settings.reading import CaptureSettings, LabelledSettings
from ncma_torch.experiments.sources.inputs import capture_files
from ncma_torch.experiments.sources.listing import Source, identity, open_captures
from ncma_torch.experiments.sources.provenance import Named
from ncma_torch.experiments.sources.recorded import LabelledCapture
from ncma_torch.experiments.sources.repeated import joined_notes
from ncma_torch.hw import Recording, open_recording

Given = Source | SlotDataset
_READING = LabelledSettings.model_fields.keys() - {"version", "batch"}


@dataclass(frozen=True, eq=False)
class Take:
    """A recording, or the part of it that a dataset holds, and the settings it was opened with."""

    source: LabelledCapture
    settings: LabelledSettings
    pick: tuple[int, ...] | None
    name: str
    group: str | None = None

    def files(self) -> list[Named]:
        files = capture_files(self.source.capture, self.settings)
        own = "recording", "truth"  # Others may serve many recordings.
        return [(role, self.name if role in own else path.name, path) for role, path in files]


def takes_of(given: Sequence[Given], config: EvaluationConfig) -> tuple[list[Take], list[str]]:
    """Each under a name of its own, in the order of their groups; and notes."""
    if not given:
        raise InputError("name at least one recording, or a config with the key recordings")
    files = [each for each in given if not isinstance(each, SlotDataset)]
    takes = [
        Take(LabelledCapture(capture, config.bits), config, config.pick, capture.recording.name)
        for capture in (open_captures(files, config) if files else ())
    ]
    takes, notes = _as_stored(takes, config)
    for dataset in (each for each in given if isinstance(each, SlotDataset)):
        _check_settings(dataset, config, alone=not files)
        settings, pick = dataset._settings, config.pick or dataset._settings.pick
        takes += [Take(s, settings, pick, s.capture.recording.name) for s in dataset._sources()]
    takes = _each_slot_once(takes, notes) if len(given) > max(len(files), 1) else takes
    names = numbered([take.name for take in takes])
    takes = [replace(take, name=name) for take, name in zip(takes, names, strict=True)]
    if config.group_by is None:
        return takes, notes
    folders = [Path(f) for f in files if not isinstance(f, Recording) and os.path.isdir(f)]
    names, order, more = groups([t.source.capture for t in takes], config.group_by, folders)
    return [replace(takes[n], group=names[n]) for n in order], notes + more


def _as_stored(takes: list[Take], config: EvaluationConfig) -> tuple[list[Take], list[str]]:
    """A result runs again on the recordings that it had, and under their names."""
    stored = config._stored
    if stored is None or "recordings" in stored.replaced or not stored.input_files:
        return takes, []
    kept, notes = [], []
    for take in takes:
        if file := stored.files.get(os.path.abspath(take.source.capture.recording.path)):
            kept.append(replace(take, name=file.name))
        else:
            text = f"{take.name} is not in {stored.name}, and is left out; name it to add it."
            notes.append((take.name, [text]))
    return (kept, joined_notes(notes)) if kept else (takes, [])


def _check_settings(dataset: SlotDataset, config: EvaluationConfig, alone: bool) -> None:
    """A dataset has read its recordings already."""
    for key in sorted(_READING & config.model_fields_set) if alone else ():
        own, given = getattr(dataset._settings, key), getattr(config, key)
        own = getattr(dataset.captures[0].sent, key, None) if own is None else own
        if given is not None and given != own:
            raise InputError(f"{key} does not reach a dataset; give it to SlotDataset instead")


def _each_slot_once(takes: list[Take], notes: list[str]) -> list[Take]:
    """Parts of one recording become one, since their slots are not independent."""
    kept: dict[object, Take] = {}
    for take in takes:
        key = identity(take.source.capture.recording), take.pick
        if (first := kept.setdefault(key, take)) is not take:
            kept[key] = replace(first, source=_union(first, take.source))
    if len(kept) < len(takes):
        notes.append("A recording was given several times; each of its slots counts once.")
    return [*kept.values()]


def _union(take: Take, other: LabelledCapture) -> LabelledCapture:
    whole = LabelledCapture(take.source.capture, take.settings.bits)
    every = torch.cat([whole.survey().start, whole.missed])
    return whole.only(every[take.source.owns(every) | other.owns(every)])


def spelt(given: Given, settings: CaptureSettings) -> list[str]:
    """For a result's config: the paths that open it again, or else a description."""
    if isinstance(given, SlotDataset):
        if given._whole and not given._settings.model_fields_set & {*_READING, "pick", "batch"}:
            return [text for each in given.captures for text in spelt(each.recording, settings)]
        return [f"<SlotDataset of {len(given)} slots #{given._digest()[:16]}>"]
    if not isinstance(given, Recording):
        return [os.fspath(given)]
    with contextlib.suppress(InputError):
        options = settings.model_dump(include={"format", "channels", "sample_rate"})
        again = open_recording(given.path, **options)
        same = identity(again) == identity(given) and again.sample_rate == given.sample_rate
        if same and given.metadata and again.metadata == given.metadata:
            return [str(given.path)]
    return [f"<Recording {given.name:.200} #{mark(given)}>"]


def mark(recording: Recording) -> str:
    """A hash of some of its samples, which no name, folder or other recording changes."""
    found = hashlib.sha256()
    for place in range(16):
        found.update(recording.read(place * recording.samples // 16, 256).numpy().tobytes())
    return found.hexdigest()[:16]
