"""Standard output as a file like any other: a full disk gives one error that names it."""

import contextlib
import os
import sys
from collections.abc import Iterator
from typing import Any, TextIO

from ncma_torch.errors import writing


class _Named:
    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._guard():
            return self._stream.write(text)

    def flush(self) -> None:
        with self._guard():
            self._stream.flush()

    @contextlib.contextmanager
    def _guard(self) -> Iterator[None]:
        try:
            with writing("standard output"):
                yield
        except OSError:
            # Python would try the buffered text again as it exits, and report that too.
            with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
            raise


@contextlib.contextmanager
def checked_output() -> Iterator[None]:
    if sys.stdout is None:  # It was closed before the command began.
        yield
        return
    stream: Any = _Named(sys.stdout)
    with contextlib.redirect_stdout(stream):
        try:
            yield
        finally:
            stream.flush()
