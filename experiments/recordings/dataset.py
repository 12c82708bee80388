"""The slots of a folder of recordings, as a ``torch.utils.data`` dataset."""

import copy
import hashlib
import operator
import warnings
from collections.abc import Iterator, Sequence
from numbers import Real
from typing import Any, Literal, Self

import torch
from torch import Tensor
from torch.utils.data import Dataset

from ncma_torch._checks import check_count, plain
from ncma_torch.errors import InputError, unknown_choice
from ncma_torch.experiments.recordings.labels import DatasetSettings
from ncma_torch.experiments.recordings.shelf import Places, Shelf, check_alike
from ncma_torch.experiments.recordings.splits import held_recordings, held_slots
from ncma_torch.experiments.settings.hashing import hash_of
from ncma_torch.experiments.sources.batch import LabelledSlots, SlotBatch
from ncma_torch.experiments.sources.listing import Source, open_captures
from ncma_torch.experiments.sources.recorded import LabelledCapture
from ncma_torch.ofdm.observation import Observation


class SlotDataset(Dataset[dict[str, Any]]):
    """The slots of recordings as a PyTorch dataset, with the labels to train a demapper on.

    It scans the recordings once, and then reads each slot when it is asked for. It holds no open
    file and draws no random numbers, so the workers of a `DataLoader` can share it. `train` and
    `evaluate` take it, or any part of it, in place of recordings. The result of a part runs again
    only as `evaluate(part, config=...)`. Faults in a recording are repaired as in `decode`, with a
    warning for each.

    An item is a dict. Its shapes are those of `LabelledSlots`, without the axis of slots.

    - `observation`: what a demapper takes. It gives the same LLRs as `batch(indices).observation`.
    - `y`, `h`, `noise_var`: three tensors of that observation. They lack its pilots, without which
      `GridDemapper` warns and falls back to the exact demapper.
    - `bits`, `known`: each equation's bits on the air, and which equations are labelled.
    - `recording`, `start`: the recording's number, and the slot's first sample in it.

    Labels come from `NAME.truth.npy` beside a recording, or from its sent `bits`. Otherwise they
    are the packets that a receiver decodes, which favours the easier slots. A stronger receiver
    labels more of them.

    Args:
        recordings: files, folders of SigMF recordings, or open recordings. They must share one
            scheme, code, packet size, antenna count and layout. Frames may differ in length: a
            batch is cut to its shortest.
        **settings: those of `decode`, for what the recordings' metadata does not say. `pick=[0, 3]`
            keeps only those antennas, and `bits` is a file of the sent bits or `"decided"`, as for
            `evaluate`. `labels` is the receiver that labels, by default `"ncma"`: an object, or a
            name with its `list_size`, `rounds`, `weights` or `model`.

    Examples:
        >>> from ncma_torch.experiments import SlotDataset, synthesize
        >>> take = synthesize([], "take", slots=4, snr="all=20", seed=0).recording
        >>> dataset = SlotDataset(take)
        >>> len(dataset), list(dataset[0]["y"].shape)
        (4, [22, 48, 2])
    """

    def __init__(self, recordings: Source | Sequence[Source], **settings: Any) -> None:
        self._open(recordings, settings, batched=True)

    @classmethod
    def _mixed(cls, recordings: Source | Sequence[Source], **settings: Any) -> Self:
        """Of any layouts and antenna counts, to be read through :meth:`_kinds`."""
        dataset = cls.__new__(cls)
        dataset._open(recordings, settings, batched=False)
        return dataset

    def _open(self, recordings: Any, settings: dict[str, Any], batched: bool) -> None:
        chosen = DatasetSettings.load(**settings)
        self.captures = captures = open_captures(recordings, chosen)
        check_alike(captures, chosen.pick, batched)
        self.scheme, self.packet_bytes = captures[0].scheme, captures[0].packet_bytes
        self._shelf, self._whole = Shelf(captures, chosen), True
        self._settings = self._shelf.settings
        self._seeds: tuple[int, ...] = ()
        self._hold(self._shelf.places())
        for source in self._shelf.sources:
            faults = source.capture.watch.findings.notes()
            for text in (*source.capture.recording.warnings, *faults, *source.notes()):
                warnings.warn(text, stacklevel=3)
        if not len(self):
            raise InputError(f"no whole slot found in {recordings!r:.200}; check its layout")

    def _hold(self, places: Places) -> None:
        self._places, self._index = places, places[places.row >= 0]
        numbers = self._index.recording.unique().tolist() or [0]
        shortest = min(numbers, key=lambda number: self.captures[number].layout.length)
        self.layout, self.antennas = self.captures[shortest].layout, self._shelf.antennas(shortest)

    def __repr__(self) -> str:
        count = len(self._index.recording.unique())
        return f"<SlotDataset of {len(self):,} slot(s) in {count:,} recording(s)>"

    def __len__(self) -> int:
        return len(self._index.start)

    def __getitem__(self, item: int) -> dict[str, Any]:
        if not -len(self) <= operator.index(item) < len(self):
            raise IndexError(f"there is no slot {item} in {self!r}")
        return self.__getitems__([item])[0]

    def __getitems__(self, items: Sequence[int]) -> list[dict[str, Any]]:
        slots, index = self.batch(items), self._index[list(items)]
        columns = {key: getattr(slots.observation, key) for key in ("y", "h", "noise_var")}
        columns |= {"bits": slots.bits, "known": slots.known}
        columns |= {
            "recording": index.recording,
            "start": index.start,
            "observation": slots.observation,
        }
        return [{key: value[i] for key, value in columns.items()} for i in range(len(items))]

    def batch(
        self,
        items: Sequence[int],
        *,
        antennas: int | None = None,
        snr_db: float | Tensor | None = None,
        generator: torch.Generator | None = None,
    ) -> LabelledSlots:
        """These slots as one observation, with its pilots and labels, ready for a demapper.

        Args:
            items: their indices in the dataset.
            antennas: for each slot, choose so many of the antennas at random.
            snr_db: add white noise so many dB below the users' mean power: a number, or one for
                each slot.
            generator: needed for either of those two. Neither changes the labels.
        """
        self._check_filled()
        places = self._index[[operator.index(item) for item in items]]
        if not len(places.row):
            return self.batch([0])[:0]
        return self._shelf.read(places, antennas, snr_db, generator)

    def shard(self, rank: int, ranks: int) -> Self:
        """Every ``ranks``-th slot, from ``rank`` on. ``DistributedSampler`` works as well."""
        check_count("ranks", ranks, 1, 1 << 20)
        check_count("rank", rank, 0, ranks - 1)
        found = self._places.row >= 0
        turn = torch.where(found, found.cumsum(0), (~found).cumsum(0)) - 1
        return self._subset(turn % ranks == rank)

    def split(
        self, share: float, seed: int = 0, *, by: Literal["slot", "recording"] = "slot"
    ) -> tuple[Self, Self]:
        """Two datasets: the rest, and a held-out ``share``. Either can be split again.

        Args:
            share: from 0 to 1.
            seed: another seed gives another split.
            by: `"slot"` draws a side for each slot, so the share is met only on average. A slot
                keeps its side when recordings are added. `"recording"` holds out the nearest whole
                number of recordings, with at least one on each side. Copies of a recording, and
                recordings that were simulated from one seed, stay together. Slots of one recording
                may be alike, so only `"recording"` shows how a model does on new captures.
        """
        share, seed = plain(share), plain(seed)
        if not isinstance(share, Real) or not 0 <= float(share) <= 1:
            raise InputError(f"share must be from 0 to 1, got {share!r}")
        if by not in ("slot", "recording"):
            raise unknown_choice("by", by, ("slot", "recording"))
        draw = self._places, float(share), seed, self._seeds.count(seed)
        if by == "slot":
            held = held_slots(*draw, lambda: self._shelf.families)
        else:
            held = held_recordings(*draw, self._shelf.families)
        return self._subset(~held, seed), self._subset(held, seed)

    def _subset(self, chosen: Tensor, *seeds: int) -> Self:
        subset = copy.copy(self)
        subset._seeds, subset._whole = self._seeds + seeds, self._whole and bool(chosen.all())
        subset._hold(self._places[chosen])
        return subset

    def _check_filled(self) -> None:
        if not len(self):
            raise InputError(
                "this part of a SlotDataset is empty: its split or shard left it no slot; give it "
                "a larger share, try another seed, or split with by='recording'"
            )

    def _sources(self) -> list[LabelledCapture]:
        """Its recordings, in which only its own slots count, and its share of the missed ones."""
        self._check_filled()
        places, sources = self._places, self._shelf.sources
        if self._whole:
            return list(sources)
        numbers = places.recording.unique().tolist()
        return [sources[n].only(places.start[places.recording == n]) for n in numbers]

    def _kinds(self) -> list[Self]:
        """A part for each layout and antenna count, whose batches hold whole frames."""
        kinds: dict[object, list[int]] = {}
        for number, capture in enumerate(self.captures):
            kinds.setdefault((capture.layout, self._shelf.antennas(number)), []).append(number)
        chosen = (torch.isin(self._places.recording, torch.tensor(n)) for n in kinds.values())
        return [part for part in map(self._subset, chosen) if len(part)]

    def _counted(
        self, items: Sequence[int], observation: Observation, generator: torch.Generator
    ) -> Iterator[tuple[LabelledCapture, SlotBatch]]:
        """What ``evaluate`` would count of these items of one kind, given their observation."""
        places, device = self._index[list(items)], generator.device
        for recording in places.recording.unique().tolist():
            source = self._shelf.sources[recording]
            group = (places.recording == recording).nonzero()[:, 0]
            numbers = source.survey().number[places.row[group]]
            group, numbers = group[numbers >= 0].to(device), numbers[numbers >= 0].to(device)
            every = torch.arange(len(group), device=device)
            batch = SlotBatch(len(group), observation[group], every)
            for each in source.labelled(batch, numbers, generator) if len(group) else ():
                yield source, each

    def _digest(self) -> str:
        """Of which slots it holds, on which channels, and of what labels them."""
        named = {"bits", "layout", "labels", "weights", "model"}  # They count by what they gave.
        found = hashlib.sha256(self._settings.model_dump_json(exclude={"batch", *named}).encode())
        read = [(source.capture.layout, type(source.bits)) for source in self._shelf.sources]
        found.update(hash_of(read).encode())
        found.update("".join(self._shelf.labelled).encode())
        found.update(torch.stack([self._places.recording, self._places.start]).numpy().tobytes())
        return found.hexdigest()
