"""Following a pipe: lines as they come, and the totals however it ends."""

import contextlib
import io
import json
import os
import select
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from ncma_torch.cli.output import note
from ncma_torch.cli.stopping import deferred


class Following:
    """With a ``key``, standard output is one JSON object whose first entry is that list."""

    def __init__(self, key: str | None, interrupted: Callable[[], bool]) -> None:
        self._key, self._interrupted = key, interrupted
        self._told, self._begun, self._closed = set[str](), False, False

    def stop(self) -> bool:
        """A closed output is seen also while there is nothing to write."""
        with contextlib.suppress(OSError, ValueError):  # It may be no real file.
            (output := select.poll()).register(sys.stdout, 0)
            if any(event & (select.POLLERR | select.POLLHUP) for _, event in output.poll(0)):
                self._close()
        return self._closed or self._interrupted()

    def note(self, text: str) -> None:
        """Each text once."""
        if text not in self._told:
            self._told.add(text)
            with contextlib.suppress(OSError):
                note(text)

    def add(self, lines: Iterable[str]) -> None:
        """Commas get lines of their own, so that each entry's line is JSON by itself."""
        if not (text := ("\n,\n" if self._key else "\n").join(lines)):
            return
        before = ",\n" if self._begun else self._opening()
        self._write(before * bool(self._key) + text + "\n")
        self._begun = True

    def finish(self, values: dict[str, Any], print_totals: Callable[[], object]) -> None:
        """The other keys of the JSON, or else the totals. Those go to standard error at need."""
        with contextlib.redirect_stdout(io.StringIO()) as totals:
            print_totals()
        if self._key:
            rest = json.dumps(values)[1:]
            self._write(self._opening() * (not self._begun) + f"], {rest}\n")
        else:
            self._write("\n" * self._begun + totals.getvalue())
        if self._closed or self._key:
            with contextlib.suppress(OSError):
                sys.stderr.write(totals.getvalue())

    def _opening(self) -> str:
        return f'{{"{self._key}": [\n'

    def _write(self, text: str) -> None:
        try:
            sys.stdout.write(text)
            sys.stdout.flush()
        except BrokenPipeError:
            self._close()

    def _close(self) -> None:
        self._closed = True
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())


@contextlib.contextmanager
def following(key: str | None) -> Iterator[Following]:
    with deferred() as interrupted:
        yield Following(key, interrupted)
