"""Recorded slots: random batches to train on, and the parts of a validation."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import torch

from ncma_torch.experiments.recordings.dataset import SlotDataset
from ncma_torch.experiments.seeds import seeded
from ncma_torch.experiments.sources import cover
from ncma_torch.experiments.sources.batch import LabelledSlots
from ncma_torch.train.config import TrainingConfig
from ncma_torch.train.validation import PART, Part


class Recorded:
    """Each batch comes from one kind of frame, since they may differ in length."""

    def __init__(self, datasets: Sequence[SlotDataset], config: TrainingConfig) -> None:
        self.datasets, self.config = [kind for each in datasets for kind in each._kinds()], config
        self._firsts = [each._sources()[0] for each in self.datasets]

    def draw(self, slots: int, generator: torch.Generator) -> LabelledSlots:
        config, kind, device = self.config, 0, generator.device
        if len(self.datasets) > 1:
            sizes = torch.tensor([float(len(each)) for each in self.datasets], device=device)
            kind = int(sizes.multinomial(1, generator=generator))
        dataset, first = self.datasets[kind], self._firsts[kind]
        items = torch.randint(len(dataset), (slots,), generator=generator, device=device)
        items = items if config.antennas or config.snr else items.unique()
        batch = _read(dataset, items.tolist(), config, generator)
        if not config.looped or first.bits is None:
            return batch
        # One packet's part of uncoded frames, under a cover sequence, so that decoders can run.
        frames, sent, scheme = batch.to(device), first.capture.sent, dataset.scheme
        bits = frames.bits[:, list(map(scheme.equations.index, scheme.natives))]
        number = int(torch.randint(first.packets, (), generator=generator, device=device))
        observation, _, symbols = cover.covered(frames.observation, bits, sent, number, generator)
        return LabelledSlots(observation, frames.bits[:, :, symbols], frames.known)


def held_parts(
    datasets: Sequence[SlotDataset], config: TrainingConfig
) -> Iterator[Callable[[torch.device], Part]]:
    """Every slot once, in parts of one recording each; and those that were sent but not found."""
    count = 0
    for dataset in datasets:
        for kind in dataset._kinds():
            recordings = kind._index.recording
            for recording in recordings.unique():
                for items in (recordings == recording).nonzero()[:, 0].split(PART):
                    yield partial(_part, kind, items.tolist(), config, count := count + 1)
        yield partial(_missed, int((dataset._places.row < 0).sum()))


def _missed(slots: int, device: torch.device) -> Part:
    return Part(missed=slots)


def _part(
    dataset: SlotDataset, items: list[int], config: TrainingConfig, number: int, to: torch.device
) -> Part:
    slots = _read(dataset, items, config, seeded(0, "held out", number)).to(to)
    covers = seeded(0, "cover", number, device=to)
    batches = [batch for _, batch in dataset._counted(items, slots.observation, covers)]
    covered = bool(batches) and batches[0].symbols is not None
    if not covered or config.looped:  # Otherwise the model demaps whole frames, as in evaluate.
        batches = [replace(batch, uncoded=None) for batch in batches]
    if not (covered and config.looped):
        return Part([slots], batches)
    cut = [LabelledSlots(b.observation, slots.bits[:, :, b.symbols], slots.known) for b in batches]
    return Part(cut, batches)


def _read(
    dataset: SlotDataset, items: list[int], config: TrainingConfig, generator: torch.Generator
) -> LabelledSlots:
    snr = None
    if config.snr:
        draws = torch.rand(len(items), generator=generator, device=generator.device)
        snr = config.snr[0] + (config.snr[-1] - config.snr[0]) * draws
    return dataset.batch(items, antennas=config.antennas, snr_db=snr, generator=generator)
