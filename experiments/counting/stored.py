"""Records with a JSON file of their own, and the names of the files beside it."""

import json
import os
from pathlib import Path
from typing import Self

import pydantic

from ncma_torch.errors import InputError
from ncma_torch.experiments.counting.records import Record
from ncma_torch.experiments.files import figure_path, is_vector, suffixed
from ncma_torch.experiments.settings.config import PathName
from ncma_torch.experiments.settings.refusals import describe

SUFFIXES = (".json", ".csv", ".png")
MAX_BYTES = 256 << 20
_POOLED = ".pooled.csv"


def output_paths(output: PathName) -> list[Path]:
    """The JSON, the CSV and the figure, which is a PNG unless ``output`` names a PDF or an SVG."""
    stem = Path(output).with_suffix(".json") if is_vector(output) else output
    return [
        *(suffixed(stem, end, *SUFFIXES) for end in SUFFIXES[:2]),
        figure_path(output, *SUFFIXES),
    ]


def pooled_path(output: PathName) -> Path:
    """The table of the rows that are pooled over several recordings."""
    return output_paths(output)[0].with_suffix(_POOLED)


class Stored(Record):
    """A record with a JSON file of its own."""

    @classmethod
    def load(cls, path: PathName) -> Self:
        beside = is_vector(path) or Path(path).suffix in SUFFIXES[1:] or not Path(path).is_file()
        return cls._load(output_paths(path)[0] if beside else Path(path))

    @classmethod
    def _load(cls, file: Path) -> Self:
        return cls._parsed(read_stored(file), file)

    @classmethod
    def _parsed(cls, data: bytes, file: Path) -> Self:
        try:  # PowerShell redirects into UTF-16.
            return cls.model_validate_json(data.decode(json.detect_encoding(data), "replace"))
        except pydantic.ValidationError as error:
            raise InputError(f"{file} is not a result of this version: {describe(error)}") from None


def read_stored(file: Path, optional: bool = False) -> bytes:
    try:
        if file.stat().st_size > MAX_BYTES:
            raise InputError(f"{file} is over the limit of {MAX_BYTES >> 20} MiB for a result")
        return file.read_bytes()
    except OSError as error:
        if optional and not os.path.isfile(file):
            return b""
        raise InputError(f"cannot read {file}: {error.strerror}") from None
