"""Batches that depend only on the seed, the step and the rank, so that a training can resume."""

from collections.abc import Sequence
from typing import Any

import lightning
import torch
from torch.utils.data import DataLoader, Dataset

from ncma_torch.coding.equations import equation_bits
from ncma_torch.errors import InputError
from ncma_torch.experiments.seeds import seeded
from ncma_torch.experiments.settings.codes import with_code
from ncma_torch.experiments.settings.sent import Sent
from ncma_torch.experiments.sources.batch import LabelledSlots
from ncma_torch.experiments.sources.captures import Capture
from ncma_torch.experiments.sources.simulated import Link, LinkSettings
from ncma_torch.modulation.mapper import scheme_points
from ncma_torch.ofdm.air_format import air_changes
from ncma_torch.train.config import Simulated, TrainingConfig
from ncma_torch.train.recorded import Recorded, recorded_sides

_TRIES = 20


class Simulator:
    def __init__(self, kind: Simulated, sent: dict[str, Any], device: torch.device | None) -> None:
        """What the kind sets by itself goes on top of ``sent``."""
        own = {key: value for key, value in kind.only(LinkSettings).items() if value is not None}
        given = {key: own[key] for key in kind.model_fields_set & own.keys()}
        self.kind, self.link = kind, Link(LinkSettings.load(**own | sent | given), device)

    def draw(self, slots: int, generator: torch.Generator) -> LabelledSlots:
        scheme, kind, device = self.link.scheme, self.kind, generator.device
        for _ in range(_TRIES):
            draws = torch.rand(slots, 1 + len(scheme.users), generator=generator, device=device)
            snr = kind.snr[0] + (kind.snr[-1] - kind.snr[0]) * draws[:, :1]
            snr = snr + kind.spread * (2 * draws[:, 1:] - 1)
            batch = self.link.draw(slots, snr, generator)(False)
            if batch.payload is not None and len(batch.payload):
                bits = equation_bits(batch.payload, scheme, layout=self.link.layout)
                return LabelledSlots(batch.observation, bits, torch.ones_like(bits[..., 0, 0]) > 0)
        raise InputError(f"no slot can be found at snr {list(kind.snr)}; raise it")


class Batches(Dataset[LabelledSlots]):
    """Item n is the n-th batch, from a source that is drawn by its share."""

    def __init__(
        self, sources: Sequence[Simulator | Recorded], shares: list[float], size: int, *seed: Any
    ) -> None:
        self.sources, self.shares, self.size, self.seed = sources, shares, size, seed
        self.device = torch.device("cpu")

    @torch.no_grad()
    def __getitem__(self, number: int) -> LabelledSlots:
        # The golden ratio spreads even a few batches over the sources in proportion.
        shares = torch.tensor(self.shares, dtype=torch.float64).cumsum(0)
        source = int(torch.searchsorted(shares, (0.6180339887 * number + 0.5) % 1 * shares[-1]))
        return self.sources[source].draw(self.size, seeded(*self.seed, number, device=self.device))


class SlotData(lightning.LightningDataModule):
    """An epoch is the steps up to the next validation."""

    def __init__(self, config: TrainingConfig, device: torch.device | None = None) -> None:
        super().__init__()
        self.config, recorded = config, recorded_sides(config) if config.recordings else None
        self.captures = [c for side in recorded or () for d in side.datasets for c in d.captures]
        sent = _sent(config, self.captures[0] if self.captures else None)
        self.scheme, self.packet_bytes = sent["scheme"], sent["packet_bytes"]
        simulators = [Simulator(kind, sent, device) for kind in config.simulated]
        shares = [kind.share for kind in config.simulated]
        sides: list[list[Simulator | Recorded]] = [[*simulators], [*simulators]]
        if recorded is not None:
            shares.append(
                (sum(shares) or 1) * config.recordings_share / (1 - config.recordings_share)
            )
            sides = [[*simulators, side] for side in recorded]
        self.training = Batches(sides[0], shares, config.batch, config.seed, "training")
        self.validation = Batches(sides[1], shares, config.batch, config.seed, "validation")

    def train_dataloader(self) -> DataLoader[LabelledSlots]:
        assert self.trainer is not None
        first = self.trainer.global_step
        every = self.config.validate_every
        steps = range(first, min(first - first % every + every, self.config.steps))
        return self._loader(self.training, steps)

    def val_dataloader(self) -> DataLoader[LabelledSlots]:
        return self._loader(self.validation, range(self.config.validation_batches))

    def transfer_batch_to_device(
        self, batch: Any, device: torch.device, dataloader_idx: int
    ) -> Any:
        return batch.to(device)

    def _loader(self, batches: Batches, steps: range) -> DataLoader[LabelledSlots]:
        assert self.trainer is not None
        rank, ranks = self.trainer.global_rank, self.trainer.world_size
        batches.device = self.trainer.strategy.root_device
        numbers = range(steps.start * ranks + rank, steps.stop * ranks, ranks)
        return DataLoader(batches, batch_size=None, sampler=numbers, generator=torch.Generator())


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
