"""The one way in which a job gets the files of its output, and writes them."""

import contextlib
import os
import secrets
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO, Self

from ncma_torch._libraries import import_writers
from ncma_torch.errors import FULL, InputError, WriteError, writing
from ncma_torch.experiments.files import check_free
from ncma_torch.experiments.locks import Busy, Lock
from ncma_torch.experiments.ranks import launched_as
from ncma_torch.hw.writing import open_as, replacing

_State = tuple[int, int] | None

_PATIENCE = 60.0  # Seconds, for the other ranks' saves.


class Claim(contextlib.ExitStack):
    """While it is entered, no other run may write these files, which lie in one folder.

    Files that exist are refused, unless the job overwrites them or resumes. If another program
    writes one meanwhile, that stays. Ours then go to a new folder, which an error names on leaving.

    Args:
        resume: a file that holds the job's earlier work, if it exists.

    Attributes:
        resumes: that file exists, and is not to be overwritten.
        read_only: it resumes in a folder that cannot be written.
        written: the files that it has written.
    """

    def __init__(self, paths: Iterable[Path], overwrite: bool, resume: Path | None = None) -> None:
        super().__init__()
        self.paths, self.overwrite, self._resume = [*dict.fromkeys(paths)], overwrite, resume
        self.resumes = self.read_only = False
        self.written: dict[Path, None] = {}
        self._held: set[Path] = set()
        self._known: dict[Path, set[_State]] = {}  # As each was found, and as it was written.
        self._aside: tuple[Path, Path] | None = None  # The file in the way, and the new folder.

    def __enter__(self) -> Self:
        # A job with thousands of files looks at the later ones now, and locks them to write them.
        keep = Lock.can_spare(len(self.paths))
        with contextlib.ExitStack() as locks:
            failure = None
            try:
                for lock in map(Lock, self.paths):
                    if keep or os.path.lexists(lock.file):
                        with writing(lock.path):
                            locks.enter_context(lock)
            except WriteError as error:
                if error.errno in FULL:
                    raise
                failure = str(error)
            self.resumes = not self.overwrite and os.path.isfile(self._resume or "")
            for path in self.paths:
                check_free(path, self.overwrite or self.resumes, writable=not self.resumes)
                self._known[path] = {None, _state(path)}
            if failure and not self.resumes:
                raise InputError(failure)
            import_writers(path.suffix for path in self.paths)
            if self.resumes:
                self.read_only = bool(failure) or not os.access(self.paths[0].parent, os.W_OK)
            if keep and not failure:
                self._held = {*self.paths}
                self.enter_context(locks.pop_all())
        return self

    def __exit__(self, kind: object, error: BaseException | None, _: object) -> None:
        super().__exit__(None, None, None)
        self._held = set()
        if self._aside is not None:
            text = (
                f"{self._aside[0]} exists: something else wrote it during this run, and it was "
                f"left alone. This run's files are in {self._aside[1]}"
            )
            if error is None:
                raise WriteError(text)
            error.add_note(f"{text}.")

    def check(self) -> None:
        """Refuse now what a later step of the job would be refused."""
        with self:
            pass

    def where(self, path: Path) -> Path:
        """The place of a file that this run writes."""
        return self._aside[1] / path.name if self._aside and path in self._known else path

    def free_place(self, path: Path) -> Path:
        """For a job that now begins to write all its files in place, as a capture does."""
        for each in self.paths:
            self._make_way(each)
        return self.where(path)

    @contextlib.contextmanager
    def replacing(self, path: Path) -> Iterator[Path]:
        """A temporary name to write to, which becomes ``path`` if all goes well.

        A file outside the claim, such as one that a user's callback names, is simply replaced.
        """
        with contextlib.ExitStack() as stack:
            try:
                with writing(path):
                    if path in self._held:  # The folder may have been deleted meanwhile.
                        path.parent.mkdir(parents=True, exist_ok=True)
                    else:
                        stack.enter_context(Lock(path))
            except Busy:
                if path not in self._known:
                    raise
                self._move_aside(path)
            yield stack.enter_context(replacing(path, self._place))

    @contextlib.contextmanager
    def open(self, path: Path) -> Iterator[BinaryIO]:
        with self.replacing(path) as temporary, open_as(temporary, path) as file:
            yield file

    def write(self, path: Path, data: bytes | str) -> None:
        with self.open(path) as file:
            file.write(_encoded(data))

    def renew(self, path: Path, text: str) -> None:
        """Write a file, unless it holds this already."""
        data, place = _encoded(text), self.where(path)
        with contextlib.suppress(OSError):
            if place.stat().st_size == len(data) and place.read_bytes() == data:
                return
        self.write(path, data)

    def remove(self, path: Path) -> None:
        """An older file, which would pass for a part of this output."""
        if path in self._known and self._aside is None and self._may_replace(path):
            with writing(path):
                path.unlink(missing_ok=True)

    def _may_replace(self, path: Path) -> bool:
        return not os.path.isdir(path) and (self.overwrite or _state(path) in self._known[path])

    def _make_way(self, path: Path) -> None:
        if path in self._known and not self._may_replace(path):
            self._move_aside(path)

    def _place(self, temporary: Path, path: Path) -> None:
        self._make_way(path)
        known = self._known.get(path, set())
        known.add(_state(temporary))  # An interrupt may come right after the next line.
        os.replace(temporary, self.where(path))
        known.add(_state(self.where(path)))  # Some file systems set the time anew.
        self.written[path] = None

    def _move_aside(self, taken: Path) -> None:
        """What was written so far moves too, since it belongs with the rest."""
        if self._aside is None:
            folder = taken.with_name(f"{self.paths[0].stem[:50]}-kept-{secrets.token_hex(3)}")
            with writing(folder):
                folder.mkdir()
                self._aside = taken, folder
                for path in self.written:
                    if path in self._known and _state(path) in self._known[path] - {None}:
                        os.replace(path, self.where(path))


class BriefClaim(Claim):
    """For one save, which a script under ``torchrun`` may make on every rank. They take turns."""

    def __enter__(self) -> Self:
        end = time.monotonic() + _PATIENCE
        while self.overwrite and launched_as().count > 1 and time.monotonic() < end:
            with contextlib.suppress(Busy):
                return super().__enter__()
            time.sleep(0.05)
        return super().__enter__()


def _encoded(data: bytes | str) -> bytes:
    return data.encode("utf-8", "backslashreplace") if isinstance(data, str) else data


def _state(path: Path) -> _State:
    try:
        found = os.lstat(path)
    except OSError:
        return None
    return found.st_size, found.st_mtime_ns
