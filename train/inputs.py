"""Hashes of all that decides a training besides its settings, each under a name for messages."""

import functools
import hashlib
import json
from collections.abc import Iterator
from pathlib import Path

from ncma_torch.experiments.files import digest, numbered
from ncma_torch.experiments.recordings.dataset import SlotDataset
from ncma_torch.experiments.settings import models, weights
from ncma_torch.experiments.settings.channels import is_channel_file
from ncma_torch.experiments.settings.grids import is_file
from ncma_torch.experiments.settings.hashing import hash_of
from ncma_torch.experiments.settings.held_state import is_path
from ncma_torch.experiments.settings.same_run import values_in
from ncma_torch.experiments.sources.inputs import capture_files
from ncma_torch.hw import Recording
from ncma_torch.train.checkpoints import BEST_FILE
from ncma_torch.train.config import TrainingConfig
from ncma_torch.train.held_out import Sides

# A checkpoint of version 0.2 has neither.
LATER = _HELD_OUT, _OF_SETTINGS = "the choice of validation recordings", "a file in model_settings"

_BLOCK = 1 << 20  # Samples, over all channels.
_CALLED = {"bits": "bits file"}


class Inputs:
    """Of a training in ``folder``, whose checkpoint has the hashes ``stored``."""

    def __init__(self, config: TrainingConfig, folder: Path, stored: dict[str, str] | None) -> None:
        self.config, self.folder = config, folder
        self._samples = functools.cache(_samples)
        self._places: dict[str, list[int]] = {}
        for place, value in enumerate((stored or {}).values()):
            self._places.setdefault(value, []).append(place)

    def ordered(self, recordings: list[Recording]) -> list[Recording]:
        """As the checkpoint had them, since a new name may have changed the order in a folder."""
        if not all(self._samples(each) in self._places for each in recordings):
            return recordings
        return sorted(recordings, key=lambda each: _taken(self._places[self._samples(each)]))

    def hashes(self, sides: Sides) -> dict[str, str]:
        """In the order in which the training uses the files."""
        config, found = self.config, models.own_code([self.config.model])
        found |= {name: digest(path) for name, path in self._files(bool(sides.trained))}
        found |= dict(self._recorded(sides.trained + sides.held))
        held = [source.capture.recording for each in sides.held for source in each._sources()]
        if config.validation:
            found[_HELD_OUT] = hash_of([*map(self._samples, held)])
        if config.model_settings:
            found[_OF_SETTINGS] = hash_of([*filter(is_path, values_in(config.model_settings))])
        return found

    def _files(self, recorded: bool) -> Iterator[tuple[str, Path]]:
        config = self.config
        if config.weights is not None:
            path = weights.weights_path(config.weights)
            rewritten = [(self.folder / name).resolve() for name in (weights.MODEL_FILE, BEST_FILE)]
            if path.resolve() not in rewritten:
                yield f"the file of starting weights {config.weights}", path
        for kind in config.simulated:
            if is_channel_file(kind.channel):
                yield f"the channel file {kind.channel}", Path(kind.channel)
        for layout in None if recorded else config.layout, *(k.layout for k in config.simulated):
            if is_file(layout) and Path(layout).is_file():
                yield f"the layout {layout}", Path(layout)

    def _recorded(self, datasets: list[SlotDataset]) -> Iterator[tuple[str, str]]:
        """Each recording once, in its first place, although both sides of a split hold it."""
        settings = {capture: each._settings for each in datasets for capture in each.captures}
        names = numbered([capture.recording.name for capture in settings])
        for name, (capture, own) in zip(names, settings.items(), strict=True):
            yield f"the recording {name}", self._samples(capture.recording)
            for role, path in capture_files(capture, own):
                if role != "recording":
                    yield f"the {_CALLED.get(role, role)} of {name}", digest(path)


def _taken(places: list[int]) -> int:
    """Copies of a recording have a place each."""
    return places.pop(0) if len(places) > 1 else places[0]


def _samples(recording: Recording) -> str:
    """Of the samples as read, in whatever files they lie, and of the metadata that decodes them."""
    fields = recording.metadata.get("global", {})
    own = {key: value for key, value in fields.items() if key.startswith("ncma:")}
    described = [own, recording.sample_rate, recording.channels, recording.segments]
    found = hashlib.sha256(json.dumps(described, sort_keys=True, default=str).encode())
    count = max(_BLOCK // recording.channels, 1)
    for start in range(0, recording.samples, count):
        found.update(recording.read(start, count).numpy().data)
    return found.hexdigest()
