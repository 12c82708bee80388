"""Which recorded slots are trained on, and which are held out."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ncma_torch.errors import InputError
from ncma_torch.experiments.recordings.dataset import SlotDataset
from ncma_torch.experiments.recordings.shelf import check_alike
from ncma_torch.experiments.settings.reading import LabelledSettings
from ncma_torch.experiments.sources.listing import open_captures
from ncma_torch.hw import Recording
from ncma_torch.train.config import Given, TrainingConfig

Order = Callable[[list[Recording]], list[Recording]]


@dataclass(frozen=True)
class Sides:
    """``held`` is ``trained`` itself where there are too few slots, as ``notes`` then say."""

    trained: list[SlotDataset] = field(default_factory=list)
    held: list[SlotDataset] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def recorded_sides(config: TrainingConfig, ordered: Order) -> Sides:
    named, named_held = (_opened(side, config) for side in (config.recordings, config.validation))
    trained = _datasets(ordered(_without(named, named_held, config)), config.recordings, config)
    held = _datasets(ordered(named_held), config.validation, config)
    check_alike([capture for each in trained + held for capture in each.captures], None, False)
    least = min(kind.antennas for each in trained + held for kind in each._kinds())
    if config.antennas and config.antennas > least:
        raise InputError(
            f"--antennas {config.antennas} is more than the {least} recorded or picked"
        )
    sides = Sides(trained, held) if held else _split(trained, config)
    for note in sides.notes:
        warnings.warn(note, stacklevel=2)
    return sides


def _opened(given: Sequence[Given], config: TrainingConfig) -> list[Recording]:
    names = [each for each in given if not isinstance(each, SlotDataset)]
    return [capture.recording for capture in open_captures(names, config)] if names else []


def _without(
    trained: list[Recording], held: list[Recording], config: TrainingConfig
) -> list[Recording]:
    """A held-out folder may lie inside one that is trained on."""
    paths = {each.path.resolve() for each in held}
    named = {Path(each).resolve() for each in config.recordings if isinstance(each, str)}
    rest = [each for each in trained if each.path.resolve() not in paths]
    for path in sorted(paths & {each.path.resolve() for each in trained}):
        if not rest or path.parent in named or named.isdisjoint(path.parents):
            raise InputError(f"{path} is in both recordings and validation; keep it out of one")
    return rest


def _datasets(
    recordings: list[Recording], given: Sequence[Given], config: TrainingConfig
) -> list[SlotDataset]:
    # A training's batch is not that in which recordings are scanned.
    settings = config.only(LabelledSettings) | {"batch": None}
    settings |= {"pick": config.pick, "labels": config.labels}
    datasets = [each for each in given if isinstance(each, SlotDataset)]
    for each in datasets:
        each._check_filled()
        for key in "pick", "labels", "bits":
            if settings[key] not in (None, getattr(each._settings, key)):
                raise InputError(
                    f"{key} cannot change {each!r} any more; give {key} to SlotDataset"
                )
    return [SlotDataset._mixed(recordings, **settings), *datasets] if recordings else datasets


def _split(datasets: list[SlotDataset], config: TrainingConfig) -> Sides:
    parts = [each.split(config.validation_share, config.seed) for each in datasets]
    trained, held = ([part for part in side if len(part)] for side in zip(*parts, strict=True))
    if trained and held:
        return Sides(trained, held)
    wholes = [
        (kind.captures[number].recording.name, kind._subset(kind._places.recording == number))
        for each in datasets
        for kind in each._kinds()
        for number in kind._index.recording.unique().tolist()
    ]
    if len(wholes) > 1:
        count = min(math.ceil(config.validation_share * len(wholes)), len(wholes) - 1)
        names, ones = ([*column] for column in zip(*wholes, strict=True))
        note = f"there are few slots, so all of {', '.join(names[-count:])} is held out"
        return Sides(ones[:-count], ones[-count:], [note])
    note = (
        f"{len(datasets[0])} recorded slot(s) are too few to hold any out, so validation sees the "
        "frames that are trained on and flatters the model; give another recording as --validation"
    )
    return Sides(datasets, datasets, [note])
