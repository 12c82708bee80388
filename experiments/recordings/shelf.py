"""Reading single slots from scanned recordings, for a `SlotDataset` and all its parts."""

import contextlib
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ncma_torch._batch import Batch
from ncma_torch._checks import check_count
from ncma_torch.channel.noise import check_generator, complex_normal
from ncma_torch.errors import InputError
from ncma_torch.experiments.recordings.labels import DatasetSettings, Labels
from ncma_torch.experiments.settings.systems import System
from ncma_torch.experiments.sources.batch import LabelledSlots
from ncma_torch.experiments.sources.captures import Capture
from ncma_torch.experiments.sources.matching import families
from ncma_torch.experiments.sources.recorded import LabelledCapture, SlotIndex
from ncma_torch.ofdm.cleaning import cleaned
from ncma_torch.ofdm.detection import clean
from ncma_torch.ofdm.front_end import observe_slots
from ncma_torch.ofdm.layout import FrameLayout
from ncma_torch.ofdm.modulator import power

_LABELLED_AT_ONCE = 1 << 19  # Samples, over all channels.


@dataclass(frozen=True)
class Places(Batch):
    """Slots of several recordings. ``row`` is in a recording's survey, or -1 if that missed it."""

    recording: Tensor
    row: Tensor
    start: Tensor


class Shelf:
    """It holds no open file, so worker processes can share it."""

    def __init__(self, captures: Sequence[Capture], settings: DatasetSettings) -> None:
        self.captures = captures
        self.settings = settings.model_copy(update={"labels": None, "model": None})
        self.sources = [LabelledCapture(capture, settings.bits) for capture in captures]
        chosen = settings.labeller(captures[0].sent) if settings.labelling() else None
        self._labels = [Labels(source) for source in self.sources]
        # A chosen receiver labels now: it may be slow, change later, or not travel to workers.
        for number, capture in enumerate(captures if chosen else ()):
            rows = torch.arange(len(self.sources[number].survey().start))
            size = _LABELLED_AT_ONCE // (capture.recording.channels * capture.layout.length)
            for some in rows[self._labels[number].undecoded(rows)].split(max(size, 1)):
                self._decode(number, some, chosen)
        self.labelled = [labels.digest() for labels in self._labels] if chosen else []

    def places(self) -> Places:
        parts = []
        for number, source in enumerate(self.sources):
            found, missed = source.survey().start, source.missed
            rows = torch.cat([torch.arange(len(found)), torch.full_like(missed, -1)])
            parts.append(Places(torch.full_like(rows, number), rows, torch.cat([found, missed])))
        return Places.cat(parts)

    @functools.cached_property
    def families(self) -> list[str]:
        """For each recording a name, which it shares with its copies and draws from its seed."""
        return families(self.sources)

    def antennas(self, recording: int) -> int:
        return len(self.settings.pick or ()) or self.captures[recording].recording.channels

    @torch.no_grad()
    def read(
        self,
        places: Places,
        antennas: int | None,
        snr_db: float | Tensor | None,
        generator: torch.Generator | None,
    ) -> LabelledSlots:
        """As ``SlotDataset.batch``."""
        numbers = places.recording.unique().tolist()
        layout = min((self.captures[n].layout for n in numbers), key=lambda each: each.length)
        groups = [(places.recording == number).nonzero()[:, 0] for number in numbers]
        parts, indices, labels = [], [], []
        for number, group in zip(numbers, groups, strict=True):
            rows = places.row[group]
            self._decode(number, rows[self._labels[number].undecoded(rows)].unique())
            bits, known = self._labels[number].of(rows)
            labels.append((bits[:, :, : layout.data_symbols], known))
            part, index = self._samples(number, rows, layout, self.settings.pick)
            parts.append(part)
            indices.append(index)
        order = torch.cat(groups).argsort()
        samples, index = torch.cat(parts)[order], SlotIndex.cat(indices)[order]
        bits, known = (torch.cat(each)[order] for each in zip(*labels, strict=True))
        samples, count, have = _cleaned(samples, layout), *samples.shape[:2]
        frames = torch.arange(count), index.start, index.common, index.present
        if antennas is None and snr_db is None:
            return LabelledSlots(observe_slots(samples, *frames, layout, index.live), bits, known)
        check_generator(generator)
        assert generator is not None
        antennas = check_count("antennas", have if antennas is None else antennas, 1, have)
        draws = torch.rand(count, have, generator=generator, device=generator.device)
        picked = frames[0][:, None], (draws.cpu() + index.live).topk(antennas).indices
        drawn = samples[picked]
        if snr_db is not None:
            y = observe_slots(samples, *frames, layout, index.live).y
            level = power(y).mean((1, 2))[picked].mean(1) / self.captures[0].users
            level = level / 10 ** (_decibels(snr_db, count) / 10)
            noise = complex_normal(drawn.shape, generator, drawn.device)
            drawn = drawn + level.sqrt()[:, None, None] * noise
        return LabelledSlots(observe_slots(drawn, *frames, layout), bits, known)

    def _samples(
        self, number: int, rows: Tensor, layout: FrameLayout, pick: Sequence[int] | None = None
    ) -> tuple[Tensor, SlotIndex]:
        """A row of samples for each slot, and where in its row it starts."""
        signal, index = self.captures[number].signal, self.sources[number].survey()[rows]
        samples = torch.zeros(len(rows), signal.channels, layout.length, dtype=torch.complex64)
        starts, live = signal.in_signal(index.start), index.live
        for place, start in enumerate(starts.clamp(min=0).tolist()):
            read = signal.read(start, layout.length)
            samples[place, :, : read.shape[1]] = read
        if pick:
            samples, live = samples[:, list(pick)], live[:, list(pick)]
            live = live | ~live.any(1, keepdim=True)
        return samples, replace(index, start=starts.clamp(max=0), live=live)

    @torch.no_grad()
    def _decode(self, number: int, rows: Tensor, system: System | None = None) -> None:
        """On all channels, also where only some are picked."""
        if len(rows):
            sent = self.captures[number].sent
            samples, index = self._samples(number, rows, sent.layout)
            frames = torch.arange(len(rows)), index.start, index.common, index.present
            seen = observe_slots(_cleaned(samples, sent.layout), *frames, sent.layout, index.live)
            self._labels[number].decode(rows, seen, system or self.settings.labeller(sent))


def _decibels(snr_db: float | Tensor, slots: int) -> Tensor:
    with contextlib.suppress(TypeError, ValueError, RuntimeError):
        snr = torch.as_tensor(snr_db, dtype=torch.float32, device="cpu")
        if snr.shape in ((), (1,), (slots,)) and (snr > -math.inf).all():
            return snr
    raise InputError(
        f"snr_db must be a number, or one for each of the {slots} slots, got {snr_db!r:.80}"
    )


def _cleaned(samples: Tensor, layout: FrameLayout) -> Tensor:
    return clean(cleaned(samples, layout).samples)


def check_alike(captures: Sequence[Capture], pick: Sequence[int] | None, batched: bool) -> None:
    """Refuse recordings that one model cannot serve or, if ``batched``, one batch cannot hold."""
    first = captures[0]
    for other in captures:
        recording = other.recording
        if pick and max(pick) >= recording.channels:
            raise InputError(
                f"pick has channel {max(pick)}, but {recording.name} has only "
                f"0 to {recording.channels - 1}"
            )
        ours, theirs = (_traits(each, batched, bool(pick)) for each in (first, other))
        if what := next((key for key in ours if ours[key] != theirs[key]), None):
            shown = (f" ({t[what]})" * (len(str(t[what])) < 60) for t in (ours, theirs))
            pair = " and ".join(
                f"{c.recording.path}{text}" for c, text in zip((first, other), shown, strict=True)
            )
            remedy = "pick channels that all have, or " * (what == "antenna count")
            raise InputError(f"{pair} differ in their {what}; {remedy}keep the two kinds apart")


def _traits(capture: Capture, batched: bool, picked: bool) -> dict[str, object]:
    scheme = capture.scheme
    traits: dict[str, object] = {"scheme": scheme.name, "code": scheme.code}
    traits |= {"points or equations": scheme, "packet size": capture.packet_bytes}
    if batched:
        traits["antenna count"] = picked or capture.recording.channels
        layout = vars(replace(capture.layout, data_symbols=1))
        traits |= {f"layout's {key}": layout[key] for key in FrameLayout.__dataclass_fields__}
    return traits
