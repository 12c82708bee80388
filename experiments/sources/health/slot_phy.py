"""What the checks need of NCMA's frames: finding them, and counting the packets that pass."""

from typing import TYPE_CHECKING

import torch
from torch import Tensor

from ncma_torch.coding.cell_map import data_symbols
from ncma_torch.kernels.phasors import TINY, power
from ncma_torch.ofdm.cells import cells_of
from ncma_torch.ofdm.front_end import Slots, find_slots
from ncma_torch.receivers.default import default_receiver

if TYPE_CHECKING:  # The checks of a GPU scan recordings where pydantic is missing.
    from ncma_torch.experiments.settings.sent import FrameFormat

_STEADY = 0.5


class SlotPhy:
    noun = "slot"

    def __init__(self, sent: "FrameFormat", sample_rate: float) -> None:
        self.sent, self.layout, self.length = sent, sent.layout, sent.layout.length
        self.sample_rate, self.trial = sample_rate, (self.length, 5 * self.length)

    def find(self, samples: Tensor) -> Slots:
        return find_slots(samples, self.layout, self.sent.users).only_whole()

    @property
    def coded(self) -> bool:
        """Whether a frame holds just one packet on each stream."""
        sent, carriers = self.sent, len(self.layout.data_subcarriers)
        symbols = data_symbols(sent.packet_bytes, sent.scheme.code, carriers)
        return symbols == self.layout.data_symbols

    @torch.no_grad()
    def passed(self, samples: Tensor) -> Tensor:
        """An uncoded frame has no check, and counts once if its pilots are steady."""
        slots, sent = self.find(samples), self.sent
        if not len(slots.start):
            return slots.start
        if not self.coded:
            return slots.start[steadiness(slots) > _STEADY]
        packets = default_receiver(sent.scheme, sent.packet_bytes)(slots.observation)
        # The base station records its own beacon, which is sent conjugated so as to be no slot.
        beacon = (packets.payload[:, 0, :3] == packets.payload.new_tensor([*b"NCB"])).all(-1)
        return slots.start.repeat_interleave(packets.valid.sum(-1) * ~beacon)

    def clarity(self, samples: Tensor, far: bool) -> tuple[float, float]:
        slots = find_slots(samples, self.layout, self.sent.users)
        if not len(slots.start):
            return 0.0, 0.0
        # Training is short, so the pilots must tell a rate that is nearly right from the right one.
        score = ((slots.snr()[1].log1p() * slots.present).sum(-1) * steadiness(slots)).sum()
        return float(score), float(slots.frequency_offset[slots.present].median())


def steadiness(slots: Slots, symbols: int = 0) -> Tensor:
    """``[slots]`` from 0 to 1: how well the pilots agree with what the training predicts.

    Only so many ``symbols`` at the end of each count, if given.
    """
    expected, tones = expected_pilots(slots, symbols)
    if not tones.shape[-1]:
        return tones.real.new_ones(len(tones))
    match = (expected.conj() * tones).real.sum((1, 2, 3)).relu().square()
    return match / (power(expected).sum((1, 2, 3)) * power(tones).sum((1, 2, 3)) + TINY)


def expected_pilots(slots: Slots, symbols: int = 0) -> tuple[Tensor, Tensor]:
    """``[slots, antennas, symbols, pilots]``: what the training predicts, and what was received."""
    pilots = slots.observation.pilots
    assert pilots is not None
    layout, phase = pilots.layout, pilots.phase[..., -pilots.layout.data_symbols :]
    places = [layout.used.index(k) for k in layout.pilot_subcarriers]
    sent = cells_of(layout, phase.dtype, phase.device).tones[: phase.shape[1]]
    phase, sent, tones = phase[..., -symbols:], sent[:, -symbols:], pilots.tones[:, :, -symbols:]
    return torch.einsum("fuap,fut,utp->fatp", pilots.channel[..., places], phase, sent), tones
