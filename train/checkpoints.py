"""Lightning checkpoints as safetensors and JSON, so that resuming unpickles nothing."""

from pathlib import Path
from typing import Any

from lightning.pytorch.plugins import CheckpointIO
from torch import Tensor

from ncma_torch.errors import InputError
from ncma_torch.experiments.files import changed_input
from ncma_torch.experiments.settings.codes import respelt
from ncma_torch.experiments.settings.packing import packed, unpacked
from ncma_torch.experiments.settings.weights import read_tensors, write_tensors

_FORMAT = {"format": "ncma-checkpoint", "format_version": 1}


class SafeCheckpoints(CheckpointIO):
    """It refuses the checkpoint of a training with other settings or ``inputs``."""

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__()
        self.config = config
        self.inputs: dict[str, str] | None = None

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None
    ) -> None:
        tensors: dict[str, Tensor] = {}
        state = packed(checkpoint, tensors)
        described = {"config": self.config, "inputs": self.inputs, "state": state}
        write_tensors(tensors, _FORMAT | described, Path(path))

    def load_checkpoint(self, path: Any, *_: Any, **__: Any) -> dict[str, Any]:
        tensors, stored = read_tensors(Path(path))
        if any(stored.get(key) != value for key, value in _FORMAT.items()):
            raise InputError(f"{path} is no checkpoint of this version; give --overwrite")
        before = respelt(stored.get("config", {}))
        if self.config.get("code") != "conv":  # That of a checkpoint that names none.
            before = {"code": None} | before
        if changed := [
            k for k, v in self.config.items() if k in before and _set(before[k]) != _set(v)
        ]:
            raise InputError(
                f"{path} is from a training with another {changed[0]}; choose another --output, "
                "or give --overwrite"
            )
        # Version 0.1.0 kept no hashes.
        if self.inputs is not None and (
            change := changed_input(stored.get("inputs", self.inputs), self.inputs)
        ):
            raise InputError(
                f"{path} is from another training: {change}; choose another --output, or give "
                "--overwrite"
            )
        return unpacked(stored["state"], tensors)

    def remove_checkpoint(self, path: Any) -> None:
        Path(path).unlink(missing_ok=True)


def _set(value: Any) -> Any:
    """Without the nested keys that are not set, which an older checkpoint may not have had."""
    if isinstance(value, dict):
        return {key: item for key, item in value.items() if item is not None}
    return [_set(item) for item in value] if isinstance(value, list) else value
