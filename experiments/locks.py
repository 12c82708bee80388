"""A lock on a file's name, among threads, processes and machines. It ends with its process."""

import contextlib
import errno
import os
import secrets
import socket
from collections import Counter
from pathlib import Path
from typing import Self

from ncma_torch.errors import InputError
from ncma_torch.hw.writing import clear_temporaries, hidden

try:
    import fcntl
except ImportError:
    fcntl = None  # type: ignore[assignment]

# Windows has no flock, but deletes a temporary file when the last process that has it open ends.
_FLAGS = os.O_APPEND | getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_TEMPORARY", 0)
_TRIES = 100
_open: set["Lock"] = set()  # Descriptors belong to the whole process, and so does this list.


class Busy(InputError):
    """Another run holds the lock."""


class Lock:
    """Holds ``.NAME.lock`` beside ``path``. Folders that were made for it go too, if empty."""

    def __init__(self, path: Path) -> None:
        self.path, self.file = path, hidden(path.absolute(), "lock")
        self._descriptor = -1
        self._made: list[Path] = []

    @staticmethod
    def can_spare(count: int) -> bool:
        """Whether so many more would leave the process half of the files that it may have open."""
        most = os.sysconf("SC_OPEN_MAX") if hasattr(os, "sysconf") else 512
        return most < 0 or len(_open) + count <= most // 2

    def __enter__(self) -> Self:
        try:
            for _ in range(_TRIES):  # A run that is ending may take the file or its folder away.
                with contextlib.suppress(FileNotFoundError):
                    return self._take()
                self._close()
            return self._take()
        except BaseException:
            self._leave()
            raise

    def __exit__(self, *_: object) -> None:
        if self in _open:  # A forked child has let go of it.
            with contextlib.suppress(OSError):
                self._check_current()
                self.file.unlink()  # While it is still locked, so that it is ours to remove.
            self._leave()

    def _take(self) -> Self:
        self._make_folders()
        found = self._open_file()
        try:
            if fcntl is None:
                raise OSError(errno.ENOSYS, "no flock")
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise self._busy() from None
        except OSError:
            self._sign()
        self._check_current()
        if found:
            clear_temporaries(self.path)
        return self

    def _make_folders(self) -> None:
        for folder in reversed([each for each in self.file.parents if not os.path.lexists(each)]):
            with contextlib.suppress(FileExistsError):
                folder.mkdir()
                self._made.append(folder)

    def _open_file(self) -> bool:
        """Whether it was there already."""
        try:
            self._descriptor = os.open(
                self.file, _FLAGS | os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666
            )
            found = False
        except FileExistsError:
            found = True
            try:
                self._descriptor = os.open(self.file, _FLAGS | os.O_RDWR)
            except PermissionError:  # It is another user's.
                self._descriptor = os.open(self.file, _FLAGS | os.O_RDONLY)
        _open.add(self)
        return found

    def _sign(self) -> None:
        """Without locks, each run appends a line, and the first that may still live holds the file.

        A run that is refused withdraws by repeating its line.
        """
        here = socket.gethostname()
        own = f"{secrets.token_hex(8)} {os.getpid()} {here}"
        os.write(self._descriptor, f"{own}\n".encode())
        os.lseek(self._descriptor, 0, os.SEEK_SET)
        lines = os.read(self._descriptor, 1 << 24).decode(errors="replace").splitlines()
        for line, count in Counter(lines).items():
            _, process, host, *_ = *line.split(" ", 2), "", ""
            if line == own:
                return
            if count == 1 and process.isdecimal() and (host != here or _lives(int(process))):
                os.write(self._descriptor, f"{own}\n".encode())
                raise self._busy(f". If process {process} on {host} has ended, delete {self.file}")

    def _busy(self, more: str = "") -> Busy:
        return Busy(
            f"{self.path} is being written by another run; wait for it to end, or choose another "
            f"name{more}"
        )

    def _check_current(self) -> None:
        if not os.path.samestat(os.fstat(self._descriptor), os.stat(self.file)):
            raise FileNotFoundError(errno.ENOENT, "its lock file was replaced")

    def _close(self) -> None:
        if self in _open:
            _open.remove(self)
            os.close(self._descriptor)

    def _leave(self) -> None:
        self._close()
        while self._made:
            with contextlib.suppress(OSError):
                self._made.pop().rmdir()


def _lives(process: int) -> bool:
    try:
        if os.name == "posix":
            os.kill(process, 0)
    except (ProcessLookupError, OverflowError):
        return False
    except PermissionError:  # It is another user's.
        pass
    return True


def _let_go() -> None:
    """A data loader's worker would otherwise keep the locks of a parent that was killed."""
    for lock in [*_open]:
        lock._close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_let_go)
