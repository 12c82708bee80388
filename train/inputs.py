"""Hashes of all that decides a training besides its settings, each under a name for messages."""

import hashlib
import json
from pathlib import Path

from ncma_torch.experiments.files import digest
from ncma_torch.experiments.recordings.dataset import SlotDataset
from ncma_torch.experiments.settings import models, weights
from ncma_torch.experiments.settings.channels import is_channel_file
from ncma_torch.experiments.settings.grids import is_file
from ncma_torch.experiments.sources.inputs import capture_files
from ncma_torch.hw import Recording
from ncma_torch.train.checkpoints import BEST_FILE
from ncma_torch.train.config import TrainingConfig
from ncma_torch.train.data import SlotData

_BLOCK = 1 << 20  # Samples, over all channels.
_CALLED = {"bits": "bits file"}


def training_inputs(config: TrainingConfig, data: SlotData, folder: Path) -> dict[str, str]:
    found = models.own_code([config.model])
    if config.weights is not None:
        path = weights.weights_path(config.weights)
        rewritten = [(folder / name).resolve() for name in (weights.MODEL_FILE, BEST_FILE)]
        if path.resolve() not in rewritten:
            found[f"the file of starting weights {config.weights}"] = digest(path)
    for kind in config.simulated:
        if is_channel_file(kind.channel):
            found[f"the channel file {kind.channel}"] = digest(Path(kind.channel))
    if not data.captures and is_file(config.layout) and Path(config.layout).is_file():
        found[f"the layout {config.layout}"] = digest(Path(config.layout))
    for capture in dict.fromkeys(data.captures):
        name = capture.recording.name
        files = (each for each in capture_files(capture, config) if each[0] != "recording")
        hashes = {f"the {_CALLED.get(role, role)} of {name}": digest(path) for role, path in files}
        for key, value in ({f"the recording {name}": _samples(capture.recording)} | hashes).items():
            found[key] = found.get(key, "") + value  # Two folders may hold the same name.
    for key in ("recordings", "validation"):
        for number, each in enumerate(getattr(config, key), 1):
            if isinstance(each, SlotDataset):
                found[f"dataset {number} of {key}"] = each._digest()
    return found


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
