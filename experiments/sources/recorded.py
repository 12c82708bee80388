"""A recording as a source, with whatever is known to have been sent in it."""

import copy
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, Self

import torch
from torch import Tensor

from ncma_torch._batch import Batch
from ncma_torch.channel.noise import complex_normal
from ncma_torch.coding.streams import encode_streams
from ncma_torch.errors import InputError
from ncma_torch.experiments.counting.signal_report import SignalReport
from ncma_torch.experiments.sources import cover
from ncma_torch.experiments.sources.batch import SlotBatch
from ncma_torch.experiments.sources.captures import Capture
from ncma_torch.experiments.sources.decided import DecidedBits
from ncma_torch.experiments.sources.scanning import matched
from ncma_torch.experiments.sources.stored import beside
from ncma_torch.experiments.sources.truth import SUFFIX, Truth
from ncma_torch.experiments.sources.truth_places import at_true_rate, past_repeats
from ncma_torch.modulation.scheme import first_streams
from ncma_torch.ofdm.modulator import power


@dataclass(frozen=True)
class SlotIndex(Batch):
    """Enough to read slots again. ``number`` is in the truth or among the sent bits, or -1."""

    start: Tensor
    common: Tensor
    present: Tensor
    number: Tensor
    live: Tensor


class LabelledCapture:
    """The slots that count are those of the truth, or else those that the survey finds.

    Attributes:
        starts, numbers: of the slots that count, in the file and among all that count in it.
        missed: the starts of those slots of the whole truth that the survey did not find.
    """

    def __init__(self, capture: Capture, bits: Path | Literal["decided"] | None) -> None:
        self.capture, recording, sent = capture, capture.recording, capture.sent
        self.bits: cover.SentBits | DecidedBits | None = None
        self.truth = None
        if bits == "decided":
            self.bits = DecidedBits(sent.scheme, sent.layout)
        elif path := bits or beside(recording, ".bits.npy"):
            self.bits = cover.SentBits(path, sent.scheme, sent.layout)
        elif path := beside(recording, SUFFIX):
            self.truth = Truth(path, len(sent.scheme.streams), sent.payload_bytes)
        if self.bits is None:
            capture.check_coded()
        self.starts = self.numbers = self.missed = torch.empty(0, dtype=torch.int64)
        self._index: SlotIndex | None = None
        self._shares: tuple[Tensor, Tensor] | None = None
        self.report = SignalReport(capture.sample_rate)
        self._energy = torch.zeros(capture.recording.channels)

    def survey(self, device: torch.device | None = None) -> SlotIndex:
        """Find the slots and the users' levels on all channels, before any noise is added."""
        if self._index is not None:
            return self._index
        capture, none = self.capture, self.starts
        users, live = (none.new_empty(0, n).bool() for n in (capture.users, len(self._energy)))
        parts = [SlotIndex(none, none.float(), users, none, live)]
        for slots in capture.slots(device=device):
            assert slots.live is not None
            found = SlotIndex(
                slots.start, slots.common_offset, slots.present, slots.start, slots.live
            )
            parts.append(found.to("cpu"))
            self._energy += power(slots.observation.y).mean((1, 2)).sum(0).cpu()
            self.report.add(slots)
            if isinstance(self.bits, DecidedBits):
                self.bits.add(slots.observation)
        index = SlotIndex.cat(parts)
        self.starts, count = index.start, len(index.start)
        self._energy /= max(count, 1) * capture.users
        if isinstance(self.bits, cover.SentBits) and self.bits.frames not in (None, count):
            raise InputError(
                f"{self.bits.path} has {self.bits.frames} frames, but {count} were found; give the "
                "bits of each frame in the recording, or of one frame if all are alike"
            )
        if self.truth is not None:
            last = capture.recording.samples - int(capture.layout.length * capture.signal.ratio)
            doubt = math.ceil(capture.layout.fft_size * capture.signal.ratio)
            sent = at_true_rate(
                self.truth.starts, index.start, capture.signal, capture.stated, doubt
            )
            sent = past_repeats(sent, index.start, capture.signal, doubt)
            self.starts = sent[sent <= last]
        true, numbers = self._matched(index.start)
        self.numbers = torch.arange(len(self.starts))
        self.missed = self.starts[~torch.isin(self.numbers, numbers)]
        number = torch.full_like(index.start, -1).masked_scatter(true, numbers)
        self._index = replace(index, number=number)
        return self._index

    def only(self, starts: Tensor) -> Self:
        """The same, but only the found or missed slots with these starts count.

        Whatever a later pass reports belongs to the nearest slot. So parts add up to the whole.
        """
        every = torch.cat([self.survey().start, self.missed]).sort().values
        part, own = copy.copy(self), torch.isin(every, starts)
        if not own.all():
            part._shares = (every[1:] + every[:-1]) // 2, own
            kept = part.owns(self.starts)
            part.starts, part.numbers = self.starts[kept], self.numbers[kept]
        return part

    def owns(self, starts: Tensor) -> Tensor:
        """Which of these places in the file belong to this part of it."""
        if self._shares is None:
            return torch.ones_like(starts, dtype=torch.bool)
        borders, own = (each.to(starts.device) for each in self._shares)
        return own[torch.searchsorted(borders, starts.contiguous())]

    @property
    def packets(self) -> int:
        """On each stream of a frame. An uncoded frame counts as a slot for each."""
        return 1 if self.bits is None else cover.frame_cells(self.capture.sent).packets

    def notes(self) -> list[str]:
        """What a user should hear of the labels, after the survey."""
        recording = self.capture.recording
        if isinstance(self.bits, DecidedBits):
            return [self.bits.note(recording.name, recording.channels)]
        return []

    def batches(
        self, channels: Sequence[int], snr: float | None, repeats: int, generator: torch.Generator
    ) -> Iterator[SlotBatch]:
        """The slots on some channels, with noise added ``snr`` dB below the mean user."""
        capture, level = self.capture, float(self._energy[list(channels)].mean())

        def prepare(samples: Tensor) -> Tensor:
            samples = samples[list(channels)]
            if snr is None:
                return samples
            noise = complex_normal(samples.shape, generator, samples.device)
            return samples + (level / 10 ** (snr / 10)) ** 0.5 * noise

        done = 0
        for first in range(0, repeats * len(self.starts), len(self.starts)):
            for slots in capture.slots(prepare, device=generator.device):
                slots = slots if self._shares is None else slots[self.owns(slots.start)]
                true, numbers = self._matched(slots.start)
                places = numbers + (first - done)
                sent = int(places[-1]) + 1 if len(places) else 0
                batch = replace(SlotBatch.of(slots[true]), sent=sent, found=places)
                frames = (done + torch.arange(sent)) % len(self.starts)
                batch = replace(batch, false_slots=len(true) - len(numbers), frames=frames)
                if self._shares is not None:
                    numbers = self.numbers.to(numbers.device)[numbers]
                yield from self.labelled(batch, numbers, generator) if sent else [batch]
                done += sent

    def _matched(self, starts: Tensor) -> tuple[Tensor, Tensor]:
        in_signal = self.capture.stated.in_signal  # Which keeps the order of slots in a copy too.
        return matched(in_signal(starts), in_signal(self.starts), self.capture.layout)

    def labelled(
        self, batch: SlotBatch, numbers: Tensor, generator: torch.Generator
    ) -> Iterator[SlotBatch]:
        """A batch with the truth of its slots' ``numbers``; of uncoded frames, each packet's."""
        scheme, frames = self.capture.scheme, batch.observation
        if self.bits is not None:
            bits = self.bits.of(numbers)
            batch = replace(batch, uncoded=(frames, bits))
            for number in range(self.packets):
                part, payload, symbols = cover.covered(
                    frames, bits, self.capture.sent, number, generator
                )
                yield replace(batch, observation=part, payload=payload, symbols=symbols)
                batch = replace(batch, slots=None, uncoded=None, false_slots=0)
        elif self.truth is not None:
            payload, on_air = self.truth.of(numbers)
            active = on_air.new_ones(batch.sent, len(scheme.users))
            active[batch.found] = on_air[:, list(first_streams(scheme))]
            bits = encode_streams(payload, scheme, layout=self.capture.layout)
            yield replace(batch, payload=payload, active=active, uncoded=(frames, bits))
        else:
            yield batch
