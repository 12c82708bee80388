"""Writing a radio's samples as a SigMF recording that is valid at every moment."""

import bisect
import contextlib
import itertools
import os
import queue
import threading
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import torch

from ncma_torch.hw.formats import sample_bytes
from ncma_torch.hw.growing_metadata import GrowingMetadata
from ncma_torch.hw.radio import Block, Radio, RadioError
from ncma_torch.hw.recording import Recording
from ncma_torch.hw.sigmf_recording import DATA
from ncma_torch.hw.sigmf_writing import interleaved, sigmf_metadata
from ncma_torch.hw.sources import Interleaved

QUEUE_BYTES = 256 << 20
_CLIPPED = 0.99


class Recorder:
    """One thread receives and another writes, with a bounded queue between them.

    If the disk falls behind for longer than the queue holds, the radio overflows. Like any other
    loss, that is a marked gap: the metadata with the gap is stored before the samples after it.

    Attributes:
        samples, clipped: written for each channel; and with I or Q at full scale on any.
        captures: for each run without a gap, its first sample in the file and in the stream.
        first: the radio's time at the first sample.
        lost_at_end: samples of a last gap, which no capture follows.
        stopped: why the recording is shorter than asked.
        interrupt: the signal's exception, if one came.
    """

    def __init__(self, radio: Radio, meta: Path, format: str, **own: Any) -> None:
        self.radio, self.meta, self.data, self.format = radio, meta, meta.with_suffix(DATA), format
        self.samples = self.clipped = self.first = self.lost_at_end = 0
        self.captures: list[tuple[int, int]] = []
        self.stopped: str | None = None
        self.interrupt: KeyboardInterrupt | None = None
        self._own, self._began = own, datetime.now(UTC)
        self._channels = len(radio.tuning.rx_gain)
        self._queue: queue.Queue[Block | None] = queue.Queue(QUEUE_BYTES // (self._channels << 17))
        self._stop, self._done = threading.Event(), threading.Event()
        self._stored = GrowingMetadata(meta, self._metadata("unfinished"))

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
            sources=(Interleaved(self.data, self.format, self._channels, ((0, 0),)),),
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
            raise RadioError(f"nothing was recorded: {self.stopped}")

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
                        self.meta.parent.mkdir(parents=True, exist_ok=True)
                        self.first, self._began = block.time, datetime.now(UTC)
                        self.data.unlink(missing_ok=True)  # Annotations may link to the old one.
                        file = stack.enter_context(self.data.open("wb", buffering=0))
                    self._append(file, block)
        except Exception as error:
            self.stopped = f"cannot write {self.data}: {getattr(error, 'strerror', error)}"
            self._stop.set()
            for _ in blocks:  # The receiver must not stay blocked on a full queue.
                pass
        finally:
            self._done.set()
        self._finish()

    def _append(self, file: Any, block: Block) -> None:
        index = block.time - self.first
        if not self.captures or index != self.samples + self.lost:
            if index < self.samples + self.lost:
                raise RadioError("the radio's time has gone backwards")
            self._stored.add(
                {
                    "core:sample_start": self.samples,
                    "core:global_index": index,
                    "core:frequency": self.radio.tuning.frequency,
                    "core:datetime": self._datetime(index),
                }
            )
            self.captures.append((self.samples, index))
        data = memoryview(interleaved(torch.from_numpy(block.samples), self.format))
        while data:
            data = data[file.write(data) :]
        peaks = np.maximum(abs(block.samples.real), abs(block.samples.imag)).max(0)
        self.clipped += int(np.count_nonzero(peaks >= _CLIPPED))
        self.samples += block.samples.shape[1]

    def _finish(self) -> None:
        """On a full disk the last metadata stays, and that is valid too."""
        if not self.captures:
            return
        try:
            width = self._channels * sample_bytes(self.format)
            self.samples = self.data.stat().st_size // width
            os.truncate(self.data, self.samples * width)
            if self.samples:
                kept = bisect.bisect_left(self.captures, (self.samples, 0))
                self._stored.finish(self._metadata(self.stopped), kept)
            else:
                self.data.unlink()
                self.meta.unlink()
        except OSError as error:
            self.stopped = self.stopped or f"cannot write {self.meta}: {error.strerror}"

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
        return metadata

    def _datetime(self, index: int) -> str:
        moment = self._began + timedelta(seconds=index / self.radio.tuning.sample_rate)
        return f"{moment:%Y-%m-%dT%H:%M:%S.%fZ}"
