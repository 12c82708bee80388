"""Batches that depend only on the seed, the step and the rank, so that a training can resume."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import lightning
import torch
from torch.utils.data import DataLoader, Dataset

from ncma_torch.experiments.seeds import seeded
from ncma_torch.experiments.settings.devices import check_batch
from ncma_torch.experiments.sources.batch import LabelledSlots
from ncma_torch.train.config import TrainingConfig
from ncma_torch.train.held_out import Order, Sides, recorded_sides
from ncma_torch.train.recorded import Recorded, held_parts
from ncma_torch.train.simulated import Simulator, what_is_sent


def _chosen(shares: list[float], number: int) -> int:
    """The golden ratio spreads even a few batches over the sources in proportion."""
    ends = torch.tensor(shares, dtype=torch.float64).cumsum(0)
    return int(torch.searchsorted(ends, (0.6180339887 * number + 0.5) % 1 * ends[-1]))


class Batches(Dataset[LabelledSlots]):
    """Item n is the n-th batch, from a source that is drawn by its share."""

    def __init__(
        self, sources: Sequence[Simulator | Recorded], shares: list[float], size: int, *seed: Any
    ) -> None:
        self.sources, self.shares, self.size, self.seed = sources, shares, size, seed
        self.device = torch.device("cpu")

    @torch.no_grad()
    def __getitem__(self, number: int) -> LabelledSlots:
        source = self.sources[_chosen(self.shares, number)]
        return source.draw(self.size, seeded(*self.seed, number, device=self.device))


class SlotData(lightning.LightningDataModule):
    """An epoch is the steps up to the next validation."""

    def __init__(
        self, config: TrainingConfig, device: torch.device | None = None, ordered: Order = list
    ) -> None:
        super().__init__()
        self.config = config
        self.sides = recorded_sides(config, ordered) if config.recordings else Sides()
        trained, held = self.sides.trained, self.sides.held
        sent = what_is_sent(config, trained[0]._sources()[0].capture if trained else None)
        self.scheme, self.packet_bytes = sent["scheme"], sent["packet_bytes"]
        simulators = [Simulator(kind, sent, device) for kind in config.simulated]
        for each in simulators:
            sizes = config.batch, each.link.layout.length, each.kind.antennas
            check_batch(*sizes, each.kind.link, config.device)
        shares = [kind.share for kind in config.simulated]
        self.validation = [("recorded", part) for part in held_parts(held, config)] + [
            ("simulated", partial(simulators[_chosen(shares, number)].part, number))
            for number in range(config.validation_batches if simulators else 0)
        ]
        sources: list[Simulator | Recorded] = [*simulators]
        if trained:
            sources.append(Recorded(trained, config))
            shares.append(
                (sum(shares) or 1) * config.recordings_share / (1 - config.recordings_share)
            )
        self.training = Batches(sources, shares, config.batch, config.seed, "training")

    def train_dataloader(self) -> DataLoader[LabelledSlots]:
        trainer = self.trainer
        assert trainer is not None
        first, every = trainer.global_step, self.config.validate_every
        last, ranks = min(first - first % every + every, self.config.steps), trainer.world_size
        self.training.device = trainer.strategy.root_device
        numbers = range(first * ranks + trainer.global_rank, last * ranks, ranks)
        return DataLoader(
            self.training, batch_size=None, sampler=numbers, generator=torch.Generator()
        )

    def val_dataloader(self) -> DataLoader[torch.Tensor]:
        """A token for the one step in which the module goes through all of ``validation``."""
        return DataLoader([torch.zeros(1)], batch_size=None, generator=torch.Generator())  # type: ignore[arg-type]

    def transfer_batch_to_device(
        self, batch: Any, device: torch.device, dataloader_idx: int
    ) -> Any:
        return batch.to(device)
