"""Each user's SNR and frequency offset, averaged over the slots in which it is present."""

import math

import torch

from ncma_torch.experiments.counting.records import Signal
from ncma_torch.ofdm.front_end import Slots


class SignalReport:
    def __init__(self, sample_rate: float) -> None:
        self.sample_rate = sample_rate
        self._sums: list[list[float]] = []
        self._antennas, self._slots = torch.zeros((), dtype=torch.float64, device="cpu"), 0

    def add(self, slots: Slots) -> None:
        snr, effective = slots.snr()
        values = torch.stack(
            [torch.ones_like(snr), snr, effective.log1p(), slots.frequency_offset], -1
        )
        sums = values.where(slots.present[..., None], 0).sum(0).cpu().double()
        self._sums = (sums + torch.tensor(self._sums or 0.0, dtype=sums.dtype)).tolist()
        if slots.antenna_snr is not None:
            self._antennas = self._antennas + slots.antenna_snr.sum(0).cpu().double()
            self._slots += len(slots.start)

    def antenna_snr_db(self) -> list[float] | None:
        """All users' power over the noise, at each antenna."""
        if not self._slots:
            return None
        return [_decibels(total / self._slots) for total in self._antennas.tolist()]

    def signal(self, user: int) -> Signal | None:
        if not self._sums or not self._sums[user][0]:
            return None
        count, snr, capacity, frequency = self._sums[user]
        return Signal(
            slots=round(count),
            snr_db=_decibels(snr / count),
            effective_snr_db=_decibels(math.expm1(capacity / count)),
            frequency_offset_hz=round(frequency / count * self.sample_rate, 1),
        )

    def snr_db(self, users: int) -> list[float]:
        """To the nearest dB, so that users of about equal power tie."""
        signals = [self.signal(user) for user in range(users)]
        top = max((signal.snr_db for signal in signals if signal), default=0.0)
        return [round(signal.snr_db - top) if signal else -math.inf for signal in signals]


def _decibels(ratio: float) -> float:
    return round(10 * math.log10(max(ratio, 1e-10)), 2)
