"""Standard input or a named pipe as a source: a thread drains it into pages of memory."""

import contextlib
import os
import re
import select
import stat
import threading
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ncma_torch.errors import InputError
from ncma_torch.hw.formats import COMPONENTS, sample_bytes, to_float
from ncma_torch.hw.sources import Extent

STDIN = "-"
_PAGE_BYTES = 1 << 19
_FIRST_PAGES = 8  # These are never dropped, since a wrong setting is diagnosed at the end.
_POLL_MS = 50


def is_pipe(name: object) -> bool:
    """Whether this is standard input, a named pipe, or a name for an open one."""
    if not isinstance(name, str | os.PathLike):
        return False
    try:
        own = _descriptor(name) is not None and not os.path.isfile(name)
        return name == STDIN or own or stat.S_ISFIFO(os.stat(name).st_mode)
    except (OSError, ValueError):
        return False


def _descriptor(name: str | os.PathLike[str]) -> int | None:
    """Opening such a name again would wait for a new writer, or fail for a socket."""
    if name == STDIN or os.fspath(name) == "/dev/stdin":
        return 0
    found = re.fullmatch(r"/(?:dev|proc/self)/fd/(\d{1,9})", os.fspath(name))
    return int(found[1]) if found else None


@dataclass(frozen=True)
class _Head(Extent):
    data: bytes = b""

    def read(self, start: int, count: int) -> bytes:
        return self.data[start : start + count]


class Pipe:
    """Interleaved channels. Samples that were dropped read as zeros.

    Attributes:
        size: the bytes so far.
        limit: the sample up to which the thread reads. Beyond it the writer must wait.
        changed: guards these, and tells of each change.
    """

    def __init__(
        self, name: str | os.PathLike[str], format: str, channels: int, changed: threading.Condition
    ) -> None:
        self._descriptor = _descriptor(name)
        self.name = "standard input" if self._descriptor == 0 else os.fspath(name)
        self.path = Path("/dev/stdin" if self._descriptor == 0 else name).absolute()
        if not hasattr(select, "poll"):
            raise InputError(
                f"{self.name} is a pipe, which cannot be read on Windows itself; "
                "save its samples in a file first, or use WSL 2"
            )
        if self._descriptor is not None and os.isatty(self._descriptor):
            raise InputError(
                f"{self.name} is a terminal; pipe raw samples into it, or name a recording's file"
            )
        self.format, self.channels, self.changed = format, channels, changed
        self.width = channels * sample_bytes(format)
        self.size = self.limit = 0
        self.ended = False
        self.error: InputError | None = None
        self._page = _PAGE_BYTES // self.width  # Samples in each.
        self._pages: dict[int, np.ndarray] = {}
        self._thread = threading.Thread(target=self._run, name="pipe", daemon=True)

    @property
    def samples(self) -> int:
        return self.size // self.width

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        """What has arrived stays."""
        with self.changed:
            self.ended = True
            self.changed.notify_all()
        if self._thread.is_alive():
            self._thread.join()

    def drop(self, before: int) -> None:
        for number in list(self._pages):
            if _FIRST_PAGES <= number < min(before, self.samples) // self._page:
                del self._pages[number]

    def head(self, count: int = _FIRST_PAGES * _PAGE_BYTES) -> Extent:
        """Its first bytes, as if they were a file."""
        pages = [self._pages[n][:count].data for n in range(_FIRST_PAGES) if n in self._pages]
        data = b"".join(pages)[: min(self.size, count)]
        return _Head(self.name, self.path, 0, len(data), data=data)

    def read_into(self, out: np.ndarray, start: int) -> None:
        while out.shape[1]:
            number, first = divmod(start, self._page)
            part = out[:, : self._page - first]
            if (page := self._pages.get(number)) is None:
                part[:] = 0
            else:
                stored = page[first * self.width : (first + part.shape[1]) * self.width]
                if (floats := stored.view(COMPONENTS[self.format])).dtype != np.float32:
                    to_float(floats, converted := np.empty(floats.size, np.float32))
                    floats = converted
                part.view(np.int64)[:] = floats.view(np.int64).reshape(-1, self.channels).T
            out, start = out[:, part.shape[1] :], start + part.shape[1]

    def _run(self) -> None:
        try:
            if self._descriptor is None:  # A plain open would wait, and could not be stopped.
                file = os.open(self.path, os.O_RDONLY | os.O_NONBLOCK)
            else:
                file = os.dup(self._descriptor)
            try:
                self._drain(file)
            finally:
                os.close(file)
        except (OSError, MemoryError) as error:
            self.error = InputError(f"cannot read {self.name}: {error}; check it and its writer")
        finally:
            with self.changed:
                self.ended = True
                self.changed.notify_all()

    def _drain(self, file: int) -> None:
        import fcntl

        with contextlib.suppress(OSError, AttributeError):  # Only Linux can widen a pipe.
            fcntl.fcntl(file, fcntl.F_SETPIPE_SZ, 2 * _PAGE_BYTES)
        (ready := select.poll()).register(file, select.POLLIN)
        while True:
            with self.changed:
                self.changed.wait_for(lambda: self.ended or self.samples < self.limit)
            if self.ended:
                return
            if not ready.poll(_POLL_MS):
                continue
            number, first = divmod(self.size, self._page * self.width)
            if number not in self._pages:
                self._pages[number] = np.empty(self._page * self.width, np.uint8)
            with contextlib.suppress(BlockingIOError):
                if not (count := os.readv(file, [self._pages[number][first:].data])):
                    return
                with self.changed:
                    self.size += count
                    self.changed.notify_all()
