"""Recordings as training data, and which of them are held out."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import torch

from ncma_torch.errors import InputError
from ncma_torch.experiments.recordings.dataset import SlotDataset
from ncma_torch.experiments.settings.reading import LabelledSettings
from ncma_torch.experiments.sources import cover
from ncma_torch.experiments.sources.batch import LabelledSlots
from ncma_torch.experiments.sources.listing import open_captures
from ncma_torch.experiments.sources.stored import beside
from ncma_torch.train.config import TrainingConfig


class Recorded:
    """Each batch comes from one dataset, since their frames may differ in length."""

    def __init__(self, datasets: Sequence[SlotDataset], config: TrainingConfig) -> None:
        self.datasets, self.config = datasets, config

    def draw(self, slots: int, generator: torch.Generator) -> LabelledSlots:
        config, dataset, device = self.config, self.datasets[0], generator.device
        if len(self.datasets) > 1:
            sizes = torch.tensor([float(len(each)) for each in self.datasets], device=device)
            dataset = self.datasets[int(sizes.multinomial(1, generator=generator))]
        items = torch.randint(len(dataset), (slots,), generator=generator, device=device)
        if not (config.antennas or config.snr):
            batch = dataset.batch(items.unique().tolist())
        else:
            snr = None
            if config.snr:
                draws = torch.rand(slots, generator=generator, device=device)
                snr = config.snr[0] + (config.snr[-1] - config.snr[0]) * draws
            batch = dataset.batch(
                items.tolist(), antennas=config.antennas, snr_db=snr, generator=generator
            )
        uncoded = config.looped and (
            config.bits or beside(dataset.captures[0].recording, ".bits.npy")
        )
        return _covered(batch.to(device), dataset, generator) if uncoded else batch


def _covered(
    frames: LabelledSlots, dataset: SlotDataset, generator: torch.Generator
) -> LabelledSlots:
    """One packet's part of uncoded frames, under a cover sequence, so that decoders can run."""
    sent, scheme = dataset.captures[0].sent, dataset.scheme
    bits = frames.bits[:, list(map(scheme.equations.index, scheme.natives))]
    count = cover.frame_cells(sent).packets
    number = int(torch.randint(count, (), generator=generator, device=generator.device))
    observation, _, symbols = cover.covered(frames.observation, bits, sent, number, generator)
    return LabelledSlots(observation, frames.bits[:, :, symbols], frames.known)


def recorded_sides(config: TrainingConfig) -> tuple[Recorded, Recorded]:
    """The slots to train on, and those to validate on."""
    training = _datasets(config.recordings, config)
    held = _datasets(config.validation, config) if config.validation else []
    paths = [
        {c.recording.path.resolve() for d in side for c in d.captures} for side in (training, held)
    ]
    if both := paths[0] & paths[1]:
        raise InputError(f"{min(both)} is in both recordings and validation; keep it out of one")
    if len({(each.scheme, each.packet_bytes) for each in training + held}) > 1:
        raise InputError("the recordings must share one scheme and packet size")
    if config.antennas and config.antennas > (least := min(d.antennas for d in training + held)):
        raise InputError(f"--antennas {config.antennas} is more than the {least} recorded")
    if not held:
        training, held = _split(training, config)
    return Recorded(training, config), Recorded(held, config)


def _reading(config: TrainingConfig) -> dict[str, Any]:
    """The settings of the recordings. A training's batch is not that in which they are scanned."""
    return config.only(LabelledSettings) | {"batch": None}


def _datasets(names: Sequence[str], config: TrainingConfig) -> list[SlotDataset]:
    """One for each kind of frame."""
    settings, kinds = _reading(config), dict[object, list[object]]()
    for capture in open_captures(names, config):
        kind = capture.scheme, capture.layout, capture.packet_bytes, capture.recording.channels
        kinds.setdefault(kind, []).append(capture.recording)
    return [SlotDataset(recordings, **settings) for recordings in kinds.values()]  # type: ignore[arg-type]


def _split(
    datasets: list[SlotDataset], config: TrainingConfig
) -> tuple[list[SlotDataset], list[SlotDataset]]:
    parts = [each.split(config.validation_share, config.seed) for each in datasets]
    training, held = ([part for part in side if len(part)] for side in zip(*parts, strict=True))
    if training and held:
        return training, held
    slots, settings = sum(map(len, datasets)), _reading(config)
    recordings = [capture.recording for each in datasets for capture in each.captures]
    if len(recordings) > 1:
        count = min(math.ceil(config.validation_share * len(recordings)), len(recordings) - 1)
        names = ", ".join(each.name for each in recordings[-count:])
        warnings.warn(f"there are few slots, so all of {names} is held out", stacklevel=2)
        wholes = [SlotDataset(each, **settings) for each in recordings]
        return wholes[:-count], wholes[-count:]
    warnings.warn(
        f"{slots} recorded slot(s) are too few to hold any out, so validation sees the frames that "
        "are trained on and flatters the model; give another recording as --validation",
        stacklevel=2,
    )
    return datasets, datasets
