"""Hashes of all that decides a training besides its settings, each under a name for messages."""

import hashlib
import json
from pathlib import Path

from ncma_torch.experiments.files import digest
from ncma_torch.experiments.settings import models, weights
from ncma_torch.experiments.settings.channels import is_channel_file
from ncma_torch.experiments.settings.grids import is_file
from ncma_torch.experiments.sources import truth
from ncma_torch.experiments.sources.captures import Capture
from ncma_torch.experiments.sources.stored import beside
from ncma_torch.hw import Recording
from ncma_torch.train.config import TrainingConfig
from ncma_torch.train.data import SlotData

_BLOCK = 1 << 20  # Samples, over all channels.


def training_inputs(config: TrainingConfig, data: SlotData, folder: Path) -> dict[str, str]:
    found = models.own_code([config.model])
    if config.weights is not None:
        path = weights.weights_path(config.weights)
        if path.resolve() != (folder / weights.MODEL_FILE).resolve():  # Training rewrites that.
            found[f"the file of starting weights {config.weights}"] = digest(path)
    for kind in config.simulated:
        if is_channel_file(kind.channel):
            found[f"the channel file {kind.channel}"] = digest(Path(kind.channel))
    if not data.captures and is_file(config.layout) and Path(config.layout).is_file():
        found[f"the layout {config.layout}"] = digest(Path(config.layout))
    for capture in dict.fromkeys(data.captures):
        name = capture.recording.name
        hashes = {f"the {kind} of {name}": digest(path) for kind, path in _files(capture, config)}
        for key, value in ({f"the recording {name}": _samples(capture.recording)} | hashes).items():
            found[key] = found.get(key, "") + value  # Two folders may hold the same name.
    return found


def _files(capture: Capture, config: TrainingConfig) -> list[tuple[str, Path]]:
    files = {
        "truth": beside(capture.recording, truth.SUFFIX),
        "bits file": config.bits or beside(capture.recording, ".bits.npy"),
        "layout": config.layout or beside(capture.recording, ".layout.yaml"),
    }
    named = ((kind, Path(name)) for kind, name in files.items() if isinstance(name, (str, Path)))
    return [(kind, path) for kind, path in named if path.is_file()]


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
