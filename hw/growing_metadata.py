"""SigMF metadata that gains captures at a flat cost, and is valid whenever the process dies."""

import json
from pathlib import Path
from typing import Any

from ncma_torch.errors import writing
from ncma_torch.hw.metadata import MAX_BYTES
from ncma_torch.hw.radio import RadioError
from ncma_torch.hw.writing import write_text

_PAGE = 4096  # A kill can cut a write short, but only between pages.
_MOST_BYTES = MAX_BYTES - (1 << 20)  # With room for the global fields, it can still be read.


class GrowingMetadata:
    """The list of captures ends in blanks, over which each new one is written.

    When they run out, the file is replaced by one of twice the size.
    """

    def __init__(self, path: Path, metadata: dict[str, Any]) -> None:
        self._path, self._metadata = path, metadata
        self._lines: list[str] = []
        self._size = self._free = self._end = 0

    def add(self, capture: dict[str, Any]) -> None:
        line = "," * bool(self._lines) + "\n  " + json.dumps(capture)
        if self._size + len(line) > _MOST_BYTES:
            raise RadioError(f"{len(self._lines):,} gaps fill its metadata; lower --sample-rate")
        self._lines.append(line)
        self._size += len(line)
        place = max(self._free, (self._free + len(line) - 1) // _PAGE * _PAGE)
        if place + len(line) > self._end:
            self._replace(min(self._size + _PAGE, _MOST_BYTES - self._size))
            return
        with writing(self._path), self._path.open("r+b") as file:
            file.seek(place)
            file.write(line.encode())
        self._free = place + len(line)

    def finish(self, metadata: dict[str, Any], captures: int) -> None:
        """Store the last global fields and the first so many captures, without blanks."""
        self._metadata, self._lines = metadata, self._lines[:captures]
        self._replace(0)

    def _replace(self, room: int) -> None:
        rest = {key: value for key, value in self._metadata.items() if key != "captures"}
        head = json.dumps(rest, indent=1).removesuffix("\n}") + ',\n "captures": ['
        text = head + "".join(self._lines)
        write_text(self._path, text + " " * room + "\n ]\n}\n")
        self._free, self._end = len(text), len(text) + room
