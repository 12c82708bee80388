"""What every source gives: a batch of slots, with the truth where it is known."""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from ncma_torch._batch import Batch, convertible
from ncma_torch.ofdm.front_end import Slots
from ncma_torch.ofdm.observation import Observation


@dataclass(frozen=True)
class SlotBatch:
    """The next ``sent`` slots.

    Attributes:
        observation: of those that were found.
        found: int64: their places among all, ascending.
        payload: what was sent in them.
        active: bool ``[sent, users]``, if not all users sent in every slot.
        slots: what the front end reports of them, if they are from a recording.
        uncoded: whole frames and their streams' bits on the air, to count errors before decoding.
        false_slots: how many more were reported, where none began.
        seconds: spent in the front end.
        frames: int64 ``[sent]``: the frame that each comes from, if frames are used more than once.
        symbols: those of the last ``uncoded`` frames that this observation holds, under a cover.
    """

    sent: int
    observation: Observation
    found: Tensor
    payload: Tensor | None = None
    active: Tensor | None = None
    slots: Slots | None = None
    uncoded: tuple[Observation, Tensor] | None = None
    false_slots: int = 0
    seconds: float = 0.0
    frames: Tensor | None = None
    symbols: slice | None = None

    @classmethod
    def of(cls, slots: Slots) -> Self:
        """Slots of which nothing else is known."""
        every = torch.arange(len(slots.start), device=slots.start.device)
        return cls(len(every), slots.observation, every, slots=slots)


@convertible
@dataclass(frozen=True)
class LabelledSlots(Batch):
    """What a demapper is trained on.

    Attributes:
        observation: what the demapper sees, with `y` `[slots, symbols, subcarriers, antennas]`.
        bits: uint8 `[slots, equations, symbols, subcarriers]`: each equation's bits on the air.
        known: bool `[slots, equations]`: which of those are known.

    Examples:
        >>> from ncma_torch.experiments import SlotDataset, synthesize
        >>> take = synthesize([], "take", slots=4, snr="all=20", seed=0).recording
        >>> slots = SlotDataset(take).batch([0, 1])
        >>> list(slots.bits.shape), bool(slots.known.all())
        ([2, 11, 22, 48], True)
    """

    observation: Observation
    bits: Tensor
    known: Tensor
