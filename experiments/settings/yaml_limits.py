"""Refusing YAML that is too large or too deep, before anything is built from it."""

from collections.abc import Iterable
from dataclasses import dataclass

import yaml

_MAX_DEPTH = 16
_MAX_VALUES = 200_000
_MAX_ITEMS = 20_000
_LONG_LISTS = ("recordings", "validation")
_LETTERS_PER_VALUE = 200


@dataclass
class _Collection:
    """A list or a mapping, with the count of the file's values before it."""

    anchor: str | None
    before: int
    room: int
    depth: int = 1


def check_size(events: Iterable[yaml.Event]) -> None:
    """An alias counts as all that it stands for, and a long text as several values."""
    count, key, begun = 0, "", [_Collection(None, 0, _MAX_VALUES)]
    anchors: dict[str | None, tuple[int, int]] = {}  # Each with its values and its depth.
    for event in events:
        if isinstance(event, yaml.ScalarEvent):
            key, size, depth = event.value, 1 + len(event.value) // _LETTERS_PER_VALUE, 0
            anchors[event.anchor] = size, depth
        elif isinstance(event, yaml.AliasEvent):
            size, depth = anchors.get(event.anchor, (1, 0))
        elif isinstance(event, yaml.CollectionStartEvent):
            room = _MAX_VALUES if key in _LONG_LISTS else _MAX_ITEMS
            begun.append(_Collection(event.anchor, count, room + 1))
            anchors[event.anchor], size, depth = (_MAX_VALUES, 0), 1, 0  # It may not hold itself.
        elif isinstance(event, yaml.CollectionEndEvent):
            ended = begun.pop()
            anchors[ended.anchor], size, depth = (count - ended.before, ended.depth), 0, ended.depth
        else:
            continue
        inner, count = begun[-1], count + size
        inner.depth, inner.room = max(inner.depth, depth + 1), inner.room - 1
        if count > _MAX_VALUES:
            raise ValueError(f"it holds more than {_MAX_VALUES:,} values")
        if inner.room < 0:
            raise ValueError(f"a list or a mapping in it holds more than {_MAX_ITEMS:,} values")
        if len(begun) + depth > _MAX_DEPTH:
            raise ValueError(f"its values are nested more than {_MAX_DEPTH} deep")
