"""Writing a file whole or not at all, with errors that name it."""

import contextlib
import hashlib
import io
import os
import re
import secrets
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

from ncma_torch.errors import writing

_LONGEST = 200  # Bytes of a name that leave room for an ending.


def hidden(path: Path, ending: str) -> Path:
    """A file that accompanies ``path``, and that no listing of recordings or results shows."""
    name = os.fsencode(path.name)
    short = path.name if len(name) <= _LONGEST else hashlib.sha256(name).hexdigest()
    return path.with_name(f".{short}.{ending}")


def _temporary(path: Path) -> Path:
    return hidden(path, f"{secrets.token_hex(8)}.part")


@contextlib.contextmanager
def replacing(path: Path, place: Callable[[Path, Path], object] = os.replace) -> Iterator[Path]:
    """A temporary name to write to. If all goes well, ``place`` moves that file to ``path``."""
    temporary = _temporary(path)
    try:
        yield temporary
        with writing(path):
            place(temporary, path)
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def write_text(path: Path, text: str) -> None:
    with writing(path), replacing(path) as temporary:
        temporary.write_text(text, newline="\n")


def clear_temporaries(path: Path) -> None:
    """Remove what a killed writer of ``path`` has left."""
    pattern = re.compile(re.escape(hidden(path, "").name) + r"[0-9a-f]{16}\.part")
    with contextlib.suppress(OSError):
        for name in filter(pattern.fullmatch, os.listdir(path.parent)):
            path.with_name(name).unlink()


class OldFiles:
    """Files that make way for ones written in place, and that come back if those fail."""

    def __init__(self) -> None:
        self._moved: list[tuple[Path, Path]] = []

    def hide(self, *paths: Path) -> None:
        for path in filter(os.path.lexists, paths):
            with writing(path):
                self._moved.append((path.rename(_temporary(path)), path))

    def discard(self) -> None:
        while self._moved:
            with contextlib.suppress(OSError):
                self._moved.pop()[0].unlink()

    def restore(self) -> None:
        while self._moved:
            with contextlib.suppress(OSError):
                os.replace(*self._moved.pop())


class NamedFile(io.FileIO):
    """Its errors give the name that the user knows, also where several files are open at once."""

    def __init__(self, file: Path | int, shown: object) -> None:
        with writing(shown):
            super().__init__(file, "w+")
        self.name = str(shown)

    def write(self, data: Any) -> int:
        with writing(self.name):
            return super().write(data)

    def close(self) -> None:
        with writing(self.name):  # A network's file system may report a full disk only now.
            super().close()


def open_as(file: Path | int, shown: object) -> BinaryIO:
    return io.BufferedRandom(NamedFile(file, shown))


def spool(purpose: object, folder: Path | None = None) -> BinaryIO:
    """A file without a name, which is gone once it is closed or the process is killed."""
    with writing(f"a temporary file for {purpose}"):
        shown = f"a temporary file in {folder or tempfile.gettempdir()} for {purpose}"
        with tempfile.TemporaryFile(dir=folder) as file:
            return open_as(os.dup(file.fileno()), shown)


def text_spool(purpose: object) -> io.TextIOWrapper:
    return io.TextIOWrapper(spool(purpose), "utf-8")
