"""The settings of one curve of a sweep, and its levels."""

import math
from dataclasses import dataclass
from typing import Annotated, Any

import torch
from pydantic import PlainValidator

from ncma_torch.coding.cell_map import frame_sizes
from ncma_torch.errors import InputError
from ncma_torch.experiments.settings.receivers import ReceiverKeys
from ncma_torch.experiments.settings.values import (
    AsText,
    SnrSweep,
    snr_points,
)
from ncma_torch.experiments.sources.simulated import LinkSettings


def _points(value: Any) -> Any:
    return torch.tensor(value, dtype=torch.complex64) if isinstance(value, (list, tuple)) else value


class Curve(ReceiverKeys, LinkSettings):
    """The settings that ``systems`` and ``cases`` may change."""

    points: Annotated[Any, PlainValidator(_points), AsText] | None = None
    snr: SnrSweep | None = None
    ebn0: SnrSweep | None = None
    uncoded: bool | None = None

    @property
    def counts_uncoded(self) -> bool:
        return self.channel == "awgn" if self.uncoded is None else self.uncoded

    def rates_db(self) -> list[float]:
        """Each user's SNR less its Eb/N0: the packets' bits in a symbol, with their check."""
        scheme, bits = self.scheme, 8 * self.packet_bytes
        sizes = frame_sizes(self.packet_bytes, scheme.code)
        return [
            10 * math.log10(streams * bits / (sizes.double / 2 if kind == "qpsk" else sizes.single))
            for streams, kind in zip(scheme.user_streams, scheme.modulations, strict=True)
        ]

    def levels(self) -> list[tuple[float, ...]]:
        """Each user's SNR at each point."""
        if self.ebn0 is None:
            return snr_points(self.snr or ("all=0:8:2",), self.scheme)
        if self.snr is not None:
            raise InputError("snr and ebn0 both set the users' levels; give one of them")
        try:
            points, rates = snr_points(self.ebn0, self.scheme), self.rates_db()
        except InputError as error:
            raise InputError(str(error).replace("snr", "ebn0", 1)) from None
        return [tuple(round(a + b, 9) for a, b in zip(p, rates, strict=True)) for p in points]


class Change(Curve):
    """Only the keys that are given count."""

    _described_elsewhere = _inherits_receiver = True

    title: str | None = None


@dataclass(frozen=True)
class Series:
    """The curves of one system in one case: a name for each receiver, and the points' SNRs."""

    curve: Curve
    names: list[str]
    case: str | None
    snr_db: list[tuple[float, ...]]
