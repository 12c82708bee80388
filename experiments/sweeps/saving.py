"""Keeping each finished point of a sweep on disk, at a cost that is linear in the points."""

import contextlib
import os
import time
from collections.abc import Callable

from ncma_torch.errors import InputError
from ncma_torch.experiments.claims import Claim
from ncma_torch.experiments.counting import journal
from ncma_torch.experiments.counting.results import Point, Result, output_paths
from ncma_torch.experiments.settings.config import PathName
from ncma_torch.experiments.sweeps import resuming

_FEW = 8  # Up to so many points, each is saved with the whole result.
_PAUSE, _SHARE = 2.0, 0.02  # Further saves wait so many seconds, and take this share of the time.


class SweepFiles:
    """A point goes into the journal. The whole result is written whenever its points have doubled.

    Attributes:
        kept: the points on disk.
    """

    def __init__(self, output: PathName, overwrite: bool) -> None:
        self.output, paths = output, output_paths(output)
        self.path, self.claim = paths[0], Claim(paths, overwrite, resume=paths[0])
        self.kept = self._saved = 0
        self._head, self._due, self._whole = b"", 0.0, False

    def resumed(self, fresh: Result) -> tuple[Result, bool]:
        """What the output holds of the sweep, and whether it is now shown in another way."""
        if not self.claim.resumes:
            return fresh, False
        earlier, redrawn = resuming.resumed(fresh, self.path)
        if self.claim.read_only and not earlier.complete:
            raise InputError(
                f"cannot resume {self.path}: its folder is read-only; copy it elsewhere"
            )
        self.kept = len(earlier.points)
        return earlier, redrawn

    def refresh(self, earlier: Result, redrawn: bool) -> None:
        """Bring the files of a sweep that resumes up to date, and leave a finished JSON alone."""
        if not self.claim.resumes or self.claim.read_only:
            return
        if redrawn or not earlier.complete:
            self.save(earlier)
        else:
            earlier._complete_files(self.output, self.claim)
            self._saved, self._whole = self.kept, True

    def add(self, place: int, point: Point, result: Callable[[], Result]) -> None:
        """``result`` gives the whole sweep so far, with this point at ``place``."""
        noted = bool(self._saved) and self._append(journal.point_line(place, point))
        self.kept += noted
        early = self.kept <= _FEW or self.kept >= 2 * self._saved
        if not noted or early or time.monotonic() > self._due:
            self.save(result())

    def save(self, result: Result) -> None:
        """The JSON and the CSV, unless they are up to date."""
        state = len(result.points), result.complete
        if self.claim.read_only or state == (self._saved, self._whole):
            return
        began, self._saved = time.monotonic(), 0
        self._head = journal.head_line(result._write_json(self.output, self.claim))
        self.kept = len(result.points)
        result._complete_files(self.output, self.claim)
        (self._saved, self._whole), now = state, time.monotonic()
        self._due = now + max(_PAUSE, (now - began) / _SHARE)

    def _append(self, line: bytes) -> bool:
        """If this fails, saving the whole result either does instead or reports the cause."""
        with contextlib.suppress(OSError):
            path = journal.journal_path(self.claim.where(self.path))
            if self._head or os.path.isfile(path):
                with path.open("xb" if self._head else "ab") as file:
                    file.write(self._head + line)
                self._head = b""
                return True
        return False
