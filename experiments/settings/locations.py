"""Where a config is, and where the files are that it names."""

import os
from collections.abc import Callable
from importlib import resources
from pathlib import Path
from typing import Any

from ncma_torch.channel.fading_settings import CHANNELS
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
_MOST_PATHS = 1000
_MOST_COMMAS = 8  # In one path among several.


def located(values: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The values of a file in ``folder``, with the paths among them taken from there."""

    def there(path: str) -> str:
        return str((folder / path).absolute()) if exists(folder / path) else path

    return dict(with_paths(values, there, folder))


def exists(path: Path) -> bool:
    """Also as the stem of a SigMF recording."""
    return any(os.path.exists(f"{path}{end}") for end in ("", ".sigmf-meta"))


def may_be_path(key: str | None, text: str) -> bool:
    return key in _PATHS and text not in _PATHS[key]


def with_paths(
    value: Any, change: Callable[[str], str], folder: Path | None = None, key: str | None = None
) -> Any:
    """Settings in which each text that may be a path is changed.

    With the ``folder`` that they start from, a text of several weights is taken apart.
    """
    if isinstance(value, dict):
        inner = key if key == "weights" else None
        return {
            k: with_paths(v, change, None if inner else folder, inner or k)
            for k, v in value.items()
        }
    if isinstance(value, list):
        return [with_paths(item, change, folder, key) for item in value]
    if not (isinstance(value, str) and may_be_path(key, value)):
        return value
    if key != "weights" or folder is None:
        return change(value)
    pairs = named_paths(value, folder)
    texts = [change(path) if name is None else f"{name}={change(path)}" for name, path in pairs]
    return texts[0] if len(texts) == 1 else texts


def named_paths(text: str, folder: Path = Path()) -> list[tuple[str | None, str]]:
    """The names, where given, and paths in ``small=runs/a,runs/b``. What exists is not split."""

    def pair(part: str) -> tuple[str | None, str]:
        name, named, path = part.partition("=")
        if not named or "/" in name or os.path.exists(folder / part):
            return None, part
        return name.strip(), path.strip()

    if "," not in text or os.path.exists(folder / text):
        return [pair(text)]
    parts, pairs = text.split(","), []
    if len(parts) > _MOST_PATHS:
        raise InputError(f"weights names over {_MOST_PATHS:,} models; compare fewer at once")
    while parts:
        ends = range(min(len(parts), _MOST_COMMAS), 0, -1)
        tries = ((n, pair(",".join(parts[:n]).strip())) for n in ends)
        count, found = next(t for t in tries if t[0] == 1 or os.path.exists(folder / t[1][1]))
        pairs.append(found)
        del parts[:count]
    return pairs


def shipped(folder: str) -> dict[str, Path]:
    files = Path(str(resources.files("ncma_torch.configs") / folder)).glob("*.yaml")
    return {file.stem: file for file in sorted(files)}


def find_config(source: str | os.PathLike[str], folder: str) -> Path:
    if os.path.isfile(source):
        return Path(source)
    named = shipped(folder)
    if str(source) in named:
        return named[str(source)]
    if not named:
        raise InputError(f"{source} is no file; give a YAML file or a result's JSON")
    raise InputError(
        f"{source} is neither a file nor one of the shipped {folder}: {', '.join(named)}"
    )


def earlier_config(source: object, folder: str) -> Path | None:
    """Of a shipped config that has changed, the file as an earlier release had it."""
    if not isinstance(source, (str, os.PathLike)):
        return None
    path = find_config(source, folder)
    now = shipped(folder).get(path.stem)
    return shipped("earlier").get(path.stem) if now and now.samefile(path) else None
