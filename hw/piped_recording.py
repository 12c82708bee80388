"""A recording that is still arriving, through one pipe or one for each antenna."""

import contextlib
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from ncma_torch.errors import InputError
from ncma_torch.hw import arrays, gnuradio_headers, matlab, wav
from ncma_torch.hw.containers import HEAD_BYTES, foreign
from ncma_torch.hw.formats import known_format
from ncma_torch.hw.pipes import Pipe
from ncma_torch.hw.recording import Recording

_AHEAD = 1 << 22  # Values that are taken in beyond those wanted, so that a radio need not wait.
_PATIENCE = 10  # Waits in a row, after which a pipe that holds up the others is noted.


@dataclass(frozen=True)
class Follower:
    """Whoever waits for a pipe's packets.

    Attributes:
        stop: is asked several times a second whether to end, as if the input had.
        on_note: hears of each fault as it is found.
    """

    stop: Callable[[], object] | None = None
    on_note: Callable[[str], object] | None = None

    def tell(self, text: str) -> None:
        if self.on_note is not None:
            self.on_note(text)


class Feed:
    """Pipes that are read in step. ``samples`` and ``ended`` change only in :meth:`wait`."""

    def __init__(self, pipes: Sequence[Pipe], follower: Follower) -> None:
        self.pipes, self.follower = pipes, follower
        self.samples, self.ended, self.warnings = 0, False, list[str]()
        self._raw, self._blocked = False, 0

    @contextlib.contextmanager
    def flowing(self) -> Iterator[None]:
        try:
            for pipe in self.pipes:
                pipe.start()
            yield
        finally:
            for pipe in self.pipes:
                pipe.close()

    def wait(self, kept: int, wanted: int, seconds: float) -> None:
        """Drop the samples before ``kept``, and wait so long for ``wanted`` in all."""
        pipes, changed = self.pipes, self.pipes[0].changed

        def arrived() -> int:
            return min(pipe.samples for pipe in pipes)

        def over() -> bool:
            return any(pipe.ended and pipe.samples == arrived() for pipe in pipes)

        stopped = bool(self.follower.stop and self.follower.stop())
        with changed:
            for pipe in pipes:
                pipe.drop(kept)
                pipe.limit = wanted + _AHEAD // (pipe.channels * len(pipes))
            changed.notify_all()
            changed.wait_for(lambda: stopped or over() or arrived() >= wanted, seconds)
            self.samples, self.ended = arrived(), stopped or over()
        for pipe in pipes:
            if pipe.error is not None:
                raise pipe.error
        if not self._raw and all(pipe.size >= HEAD_BYTES or pipe.ended for pipe in pipes):
            self._raw = True
            for pipe in pipes:
                _check_raw(pipe)
        ahead = [pipe.name for pipe in pipes if pipe.samples >= pipe.limit > 0]
        self._blocked = self._blocked + 1 if ahead and self.samples < wanted else 0
        if self._blocked == _PATIENCE:
            self.follower.tell(
                f"{ahead[0]} is far ahead of another antenna's pipe, and must wait for it; "
                "write the antennas side by side"
            )
        if self.ended and not stopped:
            self.warnings += filter(None, map(self._left_over, pipes))

    def _left_over(self, pipe: Pipe) -> str | None:
        if not pipe.size:
            return f"{pipe.name} ended without a byte; check the program that writes to it"
        if pipe.samples > self.samples:
            return f"{pipe.name} outlasts another antenna; only {self.samples} samples are read"
        rest = pipe.size % pipe.width
        return f"{pipe.name} is cut in mid-sample: its last {rest} bytes are ignored" * bool(rest)


def _check_raw(pipe: Pipe) -> None:
    head = pipe.head(HEAD_BYTES)
    data, remedy = head.read(0, HEAD_BYTES), "a pipe takes only raw samples, so name the file"
    if any(reader.MAGIC.match(data) for reader in (arrays, gnuradio_headers, matlab, wav)):
        raise InputError(f"{pipe.name} begins with a file's header; {remedy}")
    if refusal := foreign(head):
        raise InputError(refusal)


class PipedRecording(Recording):
    """It grows while a walk waits for its ``feed``, and holds only its first and latest samples."""

    feed: Feed

    @property
    def samples(self) -> int:
        return self.feed.samples

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(self.feed.warnings)

    def __init__(self, feed: Feed, sample_rate: float | None) -> None:
        pipes, name = tuple(feed.pipes), " + ".join(pipe.name for pipe in feed.pipes)
        fields = {"name": name, "path": pipes[0].path, "format": pipes[0].format, "sources": pipes}
        vars(self).update(fields, feed=feed, sample_rate=sample_rate, metadata={}, raw=True)


def piped(
    names: Sequence[str | os.PathLike[str]],
    follower: Follower,
    format: str | None,
    channels: int | None,
    sample_rate: float | None,
) -> PipedRecording:
    """Nothing is opened yet. Several pipes have one channel each."""
    changed, pipes = threading.Condition(), list[Pipe]()
    if len(names) > 1 and channels not in (None, len(names)):
        raise InputError(f"--channels {channels} contradicts {len(names)} pipes; leave it out")
    for name in names:
        own = format or known_format(os.path.splitext(name)[1][1:])
        pipe = Pipe(name, own or "cf32_le", (channels or 1) if len(names) == 1 else 1, changed)
        if own is None:
            raise InputError(
                f"{pipe.name} carries raw samples, so their format is unknown; give --format, "
                "such as cf32_le (GNU Radio, UHD's fc32) or ci16_le (UHD's sc16)"
            )
        if any(os.path.realpath(pipe.path) == os.path.realpath(other.path) for other in pipes):
            raise InputError(f"{pipe.name} is named twice, and a pipe can be read only once")
        pipes.append(pipe)
    return PipedRecording(Feed(pipes, follower), sample_rate)
