"""The groups of an evaluation's recordings: by their folders, or by a key of their metadata."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ncma_torch.errors import unknown_choice
from ncma_torch.experiments.settings.codes import code_name
from ncma_torch.experiments.sources.captures import Capture
from ncma_torch.experiments.sources.folders import natural
from ncma_torch.experiments.sources.repeated import joined_notes

FOLDER = "folder"
_MOST_KEYS = 60  # In a message.


def groups(
    captures: Sequence[Capture], key: str, folders: Sequence[Path]
) -> tuple[list[str], list[int], list[str]]:
    """Each one's group, the order that sorts them by it, and notes. ``folders`` were named."""
    values = _folders(captures, folders) if key == FOLDER else _values(captures, key)
    missing = f"no {key}"
    names = [missing if value is None else _spelt(value) for value in values]
    order = sorted(range(len(names)), key=lambda n: (values[n] is None, _order(names[n])))
    lacking = [c.recording.name for c, value in zip(captures, values, strict=True) if value is None]
    notes = [(n, [f"{n} has no {key}, so it is in the group {missing!r}."]) for n in lacking]
    return names, order, joined_notes(notes)


def _folders(captures: Sequence[Capture], named: Sequence[Path]) -> list[Any]:
    """The path below the folder that holds all that was named; or else that folder's name."""
    own = [Path(os.path.abspath(capture.recording.path)).parent for capture in captures]
    top = Path(os.path.commonpath([*own, *map(os.path.abspath, named)]))
    below = [folder.relative_to(top).as_posix() for folder in own]
    name = top.name if top.name and top.name not in below else "."
    return [name if each == "." else each for each in below]


def _values(captures: Sequence[Capture], key: str) -> list[Any]:
    stated = [_stated(capture) for capture in captures]
    values = [_value(fields, key) for fields in stated]
    if all(value is None for value in values):
        keys = dict.fromkeys(name.partition(".")[0] for fields in stated for name in fields)
        raise unknown_choice("group_by", key, [FOLDER, *keys][:_MOST_KEYS])
    return values


def _stated(capture: Capture) -> dict[str, Any]:
    """``global``, then the first capture, then what is known of a recording in other ways."""
    recording, fields = capture.recording, dict[str, Any]()
    first = recording.metadata.get("captures")
    first = first[0] if isinstance(first, list) and first else first
    for section in recording.metadata.get("global"), first:
        if isinstance(section, dict):
            fields |= {k: v for k, v in _flat(section).items() if k not in fields}
    known = {
        "scheme": capture.scheme.name,
        "code": code_name(capture.scheme.code),
        "packet_bytes": capture.packet_bytes,
        "channels": recording.channels,
        "sample_rate": recording.sample_rate,
        "frequency": recording.frequency,
    }
    return fields | {k: v for k, v in known.items() if v is not None and _value(fields, k) is None}


def _flat(section: dict[str, Any]) -> dict[str, Any]:
    """With the keys of an object inside it as ``key.inner``."""
    fields = {key: value for key, value in section.items() if value not in (None, "")}
    inner = {key: value for key, value in fields.items() if isinstance(value, dict)}
    return fields | {f"{key}.{k}": v for key, value in inner.items() for k, v in value.items()}


def _value(fields: dict[str, Any], key: str) -> Any:
    """A key needs neither its namespace nor the object that it is in."""
    bare = (value for name, value in fields.items() if name.partition(":")[2] == key)
    inner = (value for name, value in fields.items() if name.partition(".")[2] == key)
    return fields[key] if key in fields else next(bare, next(inner, None))


def _spelt(value: Any) -> str:
    if isinstance(value, list):
        return ",".join(map(_spelt, value))
    if isinstance(value, float):
        return repr(value + 0.0).removesuffix(".0")
    return value if isinstance(value, str) else json.dumps(value, sort_keys=True)


def _order(name: str) -> tuple[Any, ...]:
    """Numbers first, by their value, also those that are stored as text."""
    try:
        return 0, [float(part) for part in name.removeprefix("all=").split(",")], name
    except ValueError:
        return 1, natural(name)
