"""Writing a radio's samples as a SigMF recording that is valid at every moment."""

import bisect
import contextlib
import itertools
import os
import queue
import threading
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import torch

from ncma_torch.errors import WriteError
from ncma_torch.hw.formats import sample_bytes
from ncma_torch.hw.growing_metadata import GrowingMetadata
from ncma_torch.hw.radio import Block, Radio, RadioError
from ncma_torch.hw.recording import Recording
from ncma_torch.hw.sigmf_output import Output
from ncma_torch.hw.sigmf_writing import interleaved, sigmf_metadata
from ncma_torch.hw.sources import Interleaved
from ncma_torch.hw.writing import NamedFile, OldFiles

QUEUE_BYTES = 256 << 20
_CLIPPED = 0.99
_HASHED = 32  # Captures, after which a collection's hashes wait for the end: they cost ever more.


class Recorder:
    """One thread receives and another writes, with a bounded queue between them.

    If the disk falls behind for longer than the queue holds, the radio overflows. Like any other
    loss, that is a marked gap: the metadata with the gap is stored before the samples after it.

    Attributes:
        meta: the metadata's path, or a collection's for a file to each channel.
        samples, clipped: written for each channel; and with I or Q at full scale on any.
        captures: for each run without a gap, its first sample in the file and in the stream.
        first: the radio's time at the first sample.
        lost_at_end: samples of a last gap, which no capture follows.
        stopped: why the recording is shorter than asked.
        interrupt: the signal's exception, if one came.
    """

    def __init__(
        self,
        radio: Radio,
        meta: Path,
        format: str,
        place: Callable[[Path], Path] = Path,
        companions: Sequence[str] = (),
        **own: Any,
    ) -> None:
        """``place`` may name another path for ``meta``. It is asked as the first samples arrive.

        An older recording of that name goes once they are stored, and so do its files that end in
        one of the ``companions``.
        """
        self._companions, self._old = companions, OldFiles()
        self.radio, self.format, self._place = radio, format, place
        self.samples = self.clipped = self.first = self.lost_at_end = 0
        self.captures: list[tuple[int, int]] = []
        self.stopped: str | None = None
        self.interrupt: KeyboardInterrupt | None = None
        self._opened = self._unwritten = False
        self._own, self._began = own, datetime.now(UTC)
        self._channels = len(radio.tuning.rx_gain)
        self._locate(meta)
        self._per_file = self._channels // len(self._datas)
        self._queue: queue.Queue[Block | None] = queue.Queue(QUEUE_BYTES // (self._channels << 17))
        self._stop, self._done = threading.Event(), threading.Event()

    def _locate(self, meta: Path) -> None:
        self.meta, self._output = meta, Output(meta, self._channels)
        self._datas = self._output.datas
        self._stored = [
            GrowingMetadata(path, self._metadata("unfinished")) for path in self._output.metas
        ]

    @property
    def lost(self) -> int:
        return self.captures[-1][1] - self.captures[-1][0] if self.captures else 0

    def written(self, begin: int, end: int) -> Recording:
        """The first ``end`` samples, with only the gaps that matter from ``begin`` on."""
        low, high = (bisect.bisect_left(self.captures, (edge, 0)) for edge in (begin, end))
        pairs = itertools.pairwise(self.captures[max(low - 2, 0) : high])
        return Recording(
            name=self.meta.name,
            path=self.meta,
            format=self.format,
            samples=end,
            sources=tuple(
                Interleaved(data, self.format, self._per_file, ((0, 0),)) for data in self._datas
            ),
            sample_rate=self.radio.tuning.sample_rate,
            gaps=tuple((b[0], b[1] - b[0] - a[1] + a[0]) for a, b in pairs),
        )

    def record(self, time: int, count: int, settle: int, watch: Callable[[], object]) -> None:
        """Record ``count`` samples of air time, after ``settle`` that are thrown away.

        ``watch`` is called a few times a second. Ctrl-C ends the recording, and is not raised.
        """
        receiver = threading.Thread(target=self._receive, args=(time, count, settle), daemon=True)
        writer = threading.Thread(target=self._write, daemon=True)
        try:
            receiver.start()
            writer.start()
            while not self._done.wait(0.2):
                watch()
        except KeyboardInterrupt as interrupt:
            self.stopped, self.interrupt = self.stopped or "interrupted", interrupt
        finally:
            self._stop.set()
            receiver.join()
            writer.join()
        if not self.samples and self.stopped != "interrupted":
            kind = WriteError if self._unwritten else RadioError
            raise kind(f"nothing was recorded: {self.stopped}")

    def _receive(self, time: int, count: int, settle: int) -> None:
        begin = reached = None
        try:
            self.radio.start(time)
            while not self._stop.is_set():
                block = self.radio.receive()
                begin = block.time + settle if begin is None else begin
                begin = max(begin, block.time) if reached is None else begin
                low, high = (max(edge - block.time, 0) for edge in (begin, begin + count))
                if (part := block.samples[:, low:high]).size:
                    self._queue.put(Block(block.time + low, part))
                    reached = block.time + low + part.shape[1]
                if high <= block.samples.shape[1]:
                    self.lost_at_end = begin + count - (begin if reached is None else reached)
                    break
        except Exception as error:  # Whatever it is, what has arrived must still be written.
            self.stopped = self.stopped or str(error)
        finally:
            self._queue.put(None)
            with contextlib.suppress(RadioError):
                self.radio.stop()

    def _write(self) -> None:
        blocks = iter(self._queue.get, None)
        try:
            with contextlib.ExitStack() as stack:
                file = None
                for block in blocks:
                    if file is None:
                        self._locate(self._place(self.meta))
                        self.meta.parent.mkdir(parents=True, exist_ok=True)
                        self.first, self._began = block.time, datetime.now(UTC)
                        # The old samples are not written over, since annotations may link to them.
                        self._old.hide(*self._output.displaced(), *self._output.files)
                        self._old.hide(*map(self.meta.with_suffix, self._companions))
                        files = [stack.enter_context(NamedFile(d, d)) for d in self._datas]
                        file, self._opened = self._output.writer(files, self.format), True
                    self._append(file, block)
                    self._old.discard()
        except Exception as error:
            self.stopped = self._failure(error)
            self._stop.set()
            for _ in blocks:  # The receiver must not stay blocked on a full queue.
                pass
        finally:
            self._done.set()
        self._finish()
        (self._old.discard if self.samples else self._old.restore)()

    def _append(self, file: Any, block: Block) -> None:
        index = block.time - self.first
        if not self.captures or index != self.samples + self.lost:
            if index < self.samples + self.lost:
                raise RadioError("the radio's time has gone backwards")
            capture = {
                "core:sample_start": self.samples,
                "core:global_index": index,
                "core:frequency": self.radio.tuning.frequency,
                "core:datetime": self._datetime(index),
            }
            for stored in self._stored:
                stored.add(capture)
            if len(self.captures) < _HASHED:
                self._output.write_collection()
            self.captures.append((self.samples, index))
        data = memoryview(interleaved(torch.from_numpy(block.samples), self.format))
        while data:
            data = data[file.write(data) :]
        peaks = np.maximum(abs(block.samples.real), abs(block.samples.imag)).max(0)
        self.clipped += int(np.count_nonzero(peaks >= _CLIPPED))
        self.samples += block.samples.shape[1]

    def _finish(self) -> None:
        """On a full disk the last metadata stays, and that is valid too."""
        if not self._opened:
            return
        try:
            width = self._per_file * sample_bytes(self.format)
            self.samples = min(data.stat().st_size for data in self._datas) // width
            for data in self._datas:
                os.truncate(data, self.samples * width)
            if self.samples:
                kept = bisect.bisect_left(self.captures, (self.samples, 0))
                for stored in self._stored:
                    stored.finish(self._metadata(self.stopped), kept)
                self._output.write_collection()
            else:
                for path in self._output.files:
                    path.unlink(missing_ok=True)
        except OSError as error:
            self.stopped = self.stopped or self._failure(error)

    def _failure(self, error: Exception) -> str:
        cause, self._unwritten = getattr(error, "strerror", error), isinstance(error, OSError)
        return str(error) if isinstance(error, WriteError) else f"cannot write {self.meta}: {cause}"

    def _metadata(self, stopped: str | None) -> dict[str, Any]:
        tuning = self.radio.tuning
        facts = {
            "rx_gain_db": tuning.rx_gain,
            "clipped_samples": self.clipped,
            "stopped": stopped,
        }
        metadata = sigmf_metadata(
            self.format, self._channels, tuning.sample_rate, **self._own, **facts
        )
        metadata["global"]["core:hw"] = tuning.hardware
        return self._output.described(metadata)

    def _datetime(self, index: int) -> str:
        moment = self._began + timedelta(seconds=index / self.radio.tuning.sample_rate)
        return f"{moment:%Y-%m-%dT%H:%M:%S.%fZ}"
