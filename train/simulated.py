"""Simulated slots: random batches to train on, and the parts of a validation."""

from typing import Any

import torch

from ncma_torch.coding.equations import equation_bits
from ncma_torch.errors import InputError
from ncma_torch.experiments.seeds import seeded
from ncma_torch.experiments.settings.codes import with_code
from ncma_torch.experiments.settings.sent import Sent
from ncma_torch.experiments.sources.batch import LabelledSlots, SlotBatch
from ncma_torch.experiments.sources.captures import Capture
from ncma_torch.experiments.sources.simulated import Link, LinkSettings
from ncma_torch.modulation.mapper import scheme_points
from ncma_torch.ofdm.air_format import air_changes
from ncma_torch.train.config import Simulated, TrainingConfig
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


def what_is_sent(config: TrainingConfig, recorded: Capture | None) -> dict[str, Any]:
    """For a `Simulator`: what the recordings hold, on their grid if it is the air format's."""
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
