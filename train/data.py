"""Batches that depend only on the seed, the step and the rank, so that a training can resume."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import lightning
import torch
from torch.utils.data import DataLoader, Dataset

from ncma_torch.coding.equations import equation_bits
from ncma_torch.errors import InputError
from ncma_torch.experiments.seeds import seeded
from ncma_torch.experiments.settings.codes import with_code
from ncma_torch.experiments.settings.devices import check_batch
from ncma_torch.experiments.settings.sent import Sent
from ncma_torch.experiments.sources.batch import LabelledSlots, SlotBatch
from ncma_torch.experiments.sources.captures import Capture
from ncma_torch.experiments.sources.simulated import Link, LinkSettings
from ncma_torch.modulation.mapper import scheme_points
from ncma_torch.ofdm.air_format import air_changes
from ncma_torch.train.config import Simulated, TrainingConfig
from ncma_torch.train.held_out import Order, Sides, recorded_sides
from ncma_torch.train.recorded import Recorded, held_parts
from ncma_torch.train.validation import PART, Part

_TRIES = 20


class Simulator:
    def __init__(self, kind: Simulated, sent: dict[str, Any], device: torch.device | None) -> None:
        """What the kind sets by itself goes on top of ``sent``."""
        own = {key: value for key, value in kind.only(LinkSettings).items() if value is not None}
        given = {key: own[key] for key in kind.model_fields_set & own.keys()}
        self.kind, self.link = kind, Link(LinkSettings.load(**own | sent | given), device)

    def draw(self, slots: int, generator: torch.Generator) -> LabelledSlots:
        for _ in range(_TRIES):
            if len((batch := self._send(slots, generator)).found):
                return self._labelled(batch)
        raise InputError(f"no slot can be found at snr {list(self.kind.snr)}; raise it")

    def part(self, number: int, device: torch.device) -> Part:
        batch = self._send(PART, seeded(0, "validation", number, device=device))
        return Part([self._labelled(batch)], [batch]) if len(batch.found) else Part(missed=PART)

    def _send(self, slots: int, generator: torch.Generator) -> SlotBatch:
        kind, users = self.kind, len(self.link.scheme.users)
        draws = torch.rand(slots, 1 + users, generator=generator, device=generator.device)
        snr = kind.snr[0] + (kind.snr[-1] - kind.snr[0]) * draws[:, :1]
        return self.link.draw(slots, snr + kind.spread * (2 * draws[:, 1:] - 1), generator)(False)

    def _labelled(self, batch: SlotBatch) -> LabelledSlots:
        assert batch.payload is not None
        bits = equation_bits(batch.payload, self.link.scheme, layout=self.link.layout)
        return LabelledSlots(batch.observation, bits, torch.ones_like(bits[..., 0, 0]) > 0)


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
        sent = _sent(config, trained[0]._sources()[0].capture if trained else None)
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


def _sent(config: TrainingConfig, recorded: Capture | None) -> dict[str, Any]:
    """For the simulator: what the recordings hold, on their grid if it is the air format's."""
    grid: dict[str, Any] = {}
    if recorded is None:
        given = Sent.load(**config.only(Sent))
        scheme, size = with_code(given.scheme, given.code), given.packet_bytes
        grid["layout"] = given.layout
    else:
        scheme, size = recorded.scheme, recorded.packet_bytes
        if air_changes(recorded.layout):
            grid = {"layout": recorded.layout, "sample_rate": recorded.sample_rate}
    if scheme.points is not None:  # Only the demapper learns.
        scheme = scheme.replace(points=scheme_points(scheme).detach())
    return {"scheme": scheme, "packet_bytes": size} | grid
