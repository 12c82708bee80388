"""Tensors with a description and a hash, as safetensors. Nothing is ever unpickled."""

import hashlib
import json
from pathlib import Path
from typing import Any

import safetensors
import safetensors.torch
import torch
from torch import Tensor

from ncma_torch.errors import InputError
from ncma_torch.experiments.claims import Claim

MAX_BYTES = 1 << 30
_KEY = "ncma"
_PICKLED = (b"PK\x03\x04", b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")
_CONVERT = (
    "load it into your model in Python, and call "
    "ncma_torch.experiments.save_demapper(model, scheme, 'model.safetensors')"
)


def write_tensors(
    tensors: dict[str, Tensor], description: dict[str, Any], path: Path, claim: Claim | None = None
) -> None:
    """Without a job's ``claim``, a file that exists is replaced."""
    metadata = {_KEY: json.dumps(description | {"sha256": _digest(tensors)})}
    (claim or Claim([], overwrite=True)).write(path, safetensors.torch.save(tensors, metadata))


def read_tensors(path: Path) -> tuple[dict[str, Tensor], dict[str, Any]]:
    """What :func:`write_tensors` wrote, if its hash holds."""
    try:
        if not path.is_file():
            raise ValueError("there is no such file")
        if path.stat().st_size > MAX_BYTES:
            raise ValueError(f"it is over the limit of {MAX_BYTES >> 20:,} MiB")
        with path.open("rb") as start:
            head = start.read(9)
        if head.startswith(_PICKLED) and head[4:] != b"\0\0\0\0{":  # That is a header's length.
            raise ValueError(
                "it is from torch.save, and such a file can run code as it is read; if you trust "
                f"it, {_CONVERT}"
            )
        with safetensors.safe_open(path, "pt") as file:
            text = (file.metadata() or {}).get(_KEY)
            if text is None or not isinstance(description := json.loads(text), dict):
                raise ValueError(f"it has no description, so it is not from ncma train; {_CONVERT}")
            tensors = {key: file.get_tensor(key).clone() for key in file.keys()}  # noqa: SIM118
        if description.get("sha256") != _digest(tensors):
            raise ValueError("its hash does not hold, so it is damaged")
    except safetensors.SafetensorError as error:
        raise InputError(
            f"cannot load {path}: it is cut short, or is no safetensors file ({error})"
        ) from None
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"cannot load {path}: {error}") from None
    return tensors, description


def _digest(tensors: dict[str, Tensor]) -> str:
    digest = hashlib.sha256()
    for key in sorted(tensors):
        digest.update(key.encode() + bytes(tensors[key].reshape(-1).view(torch.uint8).numpy()))
    return digest.hexdigest()
