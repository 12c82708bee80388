"""Decoding a recording while it is being written."""

import threading
from collections.abc import Iterator

from ncma_torch.experiments import pipeline
from ncma_torch.experiments.counting.results import Point
from ncma_torch.experiments.counting.signal_report import SignalReport
from ncma_torch.experiments.pipeline import Counter
from ncma_torch.experiments.radios.beacon import Acknowledgement, acknowledgement
from ncma_torch.experiments.settings.receivers import ReceiverSettings
from ncma_torch.experiments.settings.sent import FrameFormat
from ncma_torch.experiments.sources.batch import SlotBatch
from ncma_torch.experiments.sources.scanning import scan
from ncma_torch.experiments.transfer.receiving import add_labelled
from ncma_torch.hw.recorder import Recorder
from ncma_torch.mac.labels import LABEL_BYTES
from ncma_torch.mac.mac_bridging import MacDecoder
from ncma_torch.mac.phy_bridging import Packets
from ncma_torch.ofdm.front_end import Slots

_MOST_LAG = 1.0  # Seconds. What is older is skipped.


class LiveDecoder(threading.Thread):
    """It reads the file, not the radio's queue. So if it falls behind, only it loses anything.

    Attributes:
        point: the counts so far.
        acknowledged: for each user.
        skipped: samples that it had no time for.
        finished: whether it came to the end without an error.
    """

    def __init__(self, recorder: Recorder, sent: FrameFormat, list_size: int = 1) -> None:
        super().__init__(daemon=True)
        self.recorder, self.scheme, lengths = recorder, sent.scheme, sent.message_packets
        self.layout, self.rate = sent.layout, recorder.radio.tuning.sample_rate
        settings = ReceiverSettings(list_size=list_size).serving([self.scheme])
        (system,) = settings.build(self.scheme, sent.packet_bytes, xors=False)
        self._counter, self._report = Counter(system, sent.efficiency), SignalReport(self.rate)
        self._mac, self._recovered = MacDecoder(self.scheme, lengths), [set[int]() for _ in lengths]
        self.point = self._point()
        self.acknowledged: list[Acknowledgement] = [(0, 0)] * len(lengths)
        self.skipped = self._done = 0
        self.finished = False
        self._last, self._finish = -self.layout.length, threading.Event()

    def run(self) -> None:
        while not self._finish.wait(0.02):
            self._catch_up()
        self._catch_up()
        self.finished = True

    def finish(self) -> None:
        self._finish.set()
        self.join()

    def _catch_up(self) -> None:
        if self.recorder.samples > self._done:
            pipeline.run(self._batches(), [self._counter], self._report, [self._read_messages])
            self.point = self._point()
            self.acknowledged = [
                acknowledgement(recovered, first)
                for recovered, (first, _) in zip(self._recovered, self.acknowledged, strict=True)
            ]

    def _batches(self) -> Iterator[SlotBatch]:
        """The slots that have been written since the last look."""
        written, layout = self.recorder.samples, self.layout
        begin = max(self._done, written - round(_MOST_LAG * self.rate))
        self.skipped, self._done = self.skipped + begin - self._done, written
        begin -= layout.length + layout.fft_size
        recording = self.recorder.written(begin, written)
        for found in scan(recording, layout, len(self.scheme.users), begin=begin):
            slots = found[found.whole & (found.start > self._last + layout.training_length)]
            if len(slots.start):
                self._last = int(slots.start[-1])
                yield SlotBatch.of(slots)

    def _read_messages(self, slots: Slots, packets: Packets) -> None:
        if packets.payload.shape[-1] > LABEL_BYTES * len(self.scheme.users):
            for message in add_labelled(self._mac, packets):
                self._recovered[message.user].add(message.number)

    def _point(self) -> Point:
        name = str(self.recorder.meta)
        return self._counter.point(xors=False, report=self._report, recording=name)
