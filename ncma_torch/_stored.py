"""Lets ``torch.load`` and ``torch.export.load`` read the package's dataclasses, and run no code."""

import json
from dataclasses import fields
from typing import Any

import torch

_CLASSES: dict[str, type] = {}


def name_of(cls: type) -> str:
    return f"{cls.__module__}.{cls.__qualname__}"


def storable(cls: type) -> None:
    """For a class that only holds values. A user's subclass is the user's to vouch for."""
    if cls.__module__.startswith("ncma_torch.") and name_of(cls) not in _CLASSES:
        _CLASSES[name_of(cls)] = cls
        torch.serialization.add_safe_globals([cls])


def as_text(settings: Any) -> str:
    """JSON for tuples of numbers, text, None and storable dataclasses."""

    def tagged(value: Any) -> dict[str, list[Any]]:
        if isinstance(value, complex):
            return {"complex": [value.real, value.imag]}
        return {name_of(type(value)): [getattr(value, field.name) for field in fields(value)]}

    return json.dumps(settings, default=tagged)


def from_text(text: str) -> Any:
    def built(value: Any) -> Any:
        if isinstance(value, dict):
            [(name, parts)] = value.items()
            return (complex if name == "complex" else _CLASSES[name])(*built(parts))
        return tuple(map(built, value)) if isinstance(value, list) else value

    return built(json.loads(text))
