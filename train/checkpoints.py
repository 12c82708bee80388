"""Lightning checkpoints as safetensors and JSON, so that resuming unpickles nothing."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from lightning.pytorch.plugins import CheckpointIO
from torch import Tensor

from ncma_torch.errors import InputError
from ncma_torch.experiments.claims import Claim
from ncma_torch.experiments.settings.codes import respelt
from ncma_torch.experiments.settings.packing import packed, unpacked
from ncma_torch.experiments.settings.tensor_files import read_tensors, write_tensors
from ncma_torch.train.config import TrainingConfig
from ncma_torch.train.course import Course

CHECKPOINT_FILE, BEST_FILE = "checkpoint.safetensors", "best.safetensors"
_FORMAT = {"format": "ncma-checkpoint", "format_version": 1}
# A checkpoint without one of these was made with its default.
_LATER_KEYS = ("optimizer", "schedule", "gradient_clip", "pick", "labels")


@dataclass(frozen=True)
class Saved:
    """A checkpoint, with the settings of its training and the hashes of its inputs."""

    path: Path
    config: dict[str, Any]
    inputs: dict[str, str] | None  # Version 0.1.0 kept none.
    state: dict[str, Any]

    @classmethod
    def read(cls, path: Path) -> Self:
        tensors, stored = read_tensors(path)
        kind, version = (stored.get(key) for key in _FORMAT)
        if kind == _FORMAT["format"] and version != _FORMAT["format_version"]:
            raise InputError(f"{path} has format_version {version!r:.40}; upgrade ncma-torch")
        try:
            config, state = respelt(stored["config"]), unpacked(stored["state"], tensors)
            Course.of(state)
            steps = [config["steps"], state["global_step"]]
        except (KeyError, TypeError, ValueError, RuntimeError):
            steps = [None]
        if kind != _FORMAT["format"] or not all(isinstance(each, int) for each in steps):
            raise InputError(
                f"{path} is no whole checkpoint; choose another --output, or give --overwrite"
            )
        defaults = {key: TrainingConfig.model_fields[key].default for key in _LATER_KEYS}
        return cls(path, defaults | config, stored.get("inputs"), state)


@dataclass
class SafeCheckpoints(CheckpointIO):
    """Any file but the ``claim``'s first, as of a ``ModelCheckpoint``, gets the weights alone."""

    claim: Claim
    config: dict[str, Any]
    inputs: dict[str, str]
    write_weights: Callable[[Path], None]

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None
    ) -> None:
        if Path(path).resolve() != (own := self.claim.paths[0]).resolve():
            self.write_weights(Path(path))
            return
        tensors: dict[str, Tensor] = {}
        state = packed(checkpoint, tensors)
        described = {"config": self.config, "inputs": self.inputs, "state": state}
        write_tensors(tensors, _FORMAT | described, own, self.claim)

    def load_checkpoint(self, path: Any, *_: Any, **__: Any) -> dict[str, Any]:
        return Saved.read(Path(path)).state

    def remove_checkpoint(self, path: Any) -> None:
        Path(path).unlink(missing_ok=True)
