"""The points that a sweep has finished since it last wrote its JSON file, one line for each.

The first line holds the SHA-256 of that JSON file, so the journal counts beside no other, wherever
the two are moved. Each further line holds a point, and its place among all those before it.
"""

import contextlib
import hashlib
from pathlib import Path
from typing import Literal

import pydantic

from ncma_torch.errors import InputError
from ncma_torch.experiments.counting.records import Point

_VERSION = 1


class _Head(pydantic.BaseModel):
    format: Literal["ncma-journal"]
    format_version: int
    follows: str = ""


class _Entry(pydantic.BaseModel):
    place: int = pydantic.Field(ge=0, lt=1 << 31)
    point: Point


def journal_path(result: Path) -> Path:
    return result.with_suffix(".ncma-journal")


def head_line(result: bytes) -> bytes:
    follows = hashlib.sha256(result).hexdigest()
    return _line(_Head(format="ncma-journal", format_version=_VERSION, follows=follows))


def point_line(place: int, point: Point) -> bytes:
    return _line(_Entry(place=place, point=point))


def with_journal(points: list[Point], result: bytes, journal: bytes, name: Path) -> list[Point]:
    """The points of a JSON file and of its journal, up to a line that a kill has cut short."""
    points, (first, *lines) = [*points], journal.split(b"\n")
    with contextlib.suppress(pydantic.ValidationError):
        head = _Head.model_validate_json(first)
        if head.format_version != _VERSION:
            raise InputError(f"{name} has version {head.format_version}; upgrade ncma-torch")
        if head.follows == hashlib.sha256(result).hexdigest():
            for entry in map(_Entry.model_validate_json, lines):
                points.insert(entry.place, entry.point)
    return points


def _line(record: pydantic.BaseModel) -> bytes:
    return record.model_dump_json().encode() + b"\n"
