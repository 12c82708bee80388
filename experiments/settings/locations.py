"""Where a config is, and where the files are that it names."""

import os
from importlib import resources
from pathlib import Path
from typing import Any

from ncma_torch.channel.fading import CHANNELS
from ncma_torch.errors import InputError

# Keys whose values may be paths, each with the names that it takes first.
_PATHS = {
    "channel": CHANNELS,
    "weights": (),
    "recordings": (),
    "validation": (),
    "layout": ("air",),
    "bits": ("decided",),
    "radio": (),
}


def located(value: Any, folder: Path, key: str | None = None) -> Any:
    """The values of a file in ``folder``, with the paths among them taken from there."""
    if isinstance(value, dict):
        return {name: located(item, folder, name) for name, item in value.items()}
    if isinstance(value, list):
        return [located(item, folder, key) for item in value]
    if key in _PATHS and isinstance(value, str) and value not in _PATHS[key]:
        there = (os.path.exists(f"{folder / value}{end}") for end in ("", ".sigmf-meta"))
        return str((folder / value).absolute()) if any(there) else value
    return value


def shipped(folder: str) -> dict[str, Path]:
    files = Path(str(resources.files("ncma_torch.configs") / folder)).glob("*.yaml")
    return {file.stem: file for file in sorted(files)}


def find_config(source: str | os.PathLike[str], folder: str) -> Path:
    if os.path.isfile(source):
        return Path(source)
    named = shipped(folder)
    if str(source) in named:
        return named[str(source)]
    raise InputError(
        f"{source} is neither a file nor one of the shipped {folder}: {', '.join(named)}"
    )
