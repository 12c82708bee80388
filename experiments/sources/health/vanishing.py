"""Frames that are no longer found although the signal goes on, as after a radio is retuned.

A pause of over six usual distances between frames is looked into. For NCMA it gets a note if it is
about as strong as the slot before it. For Wi-Fi it does only if frames decode there at another
frequency offset. Nothing is repaired.
"""

from collections.abc import Iterator

import numpy as np

from ncma_torch.experiments.sources.health.findings import Finding
from ncma_torch.experiments.sources.health.patience import Patience
from ncma_torch.experiments.sources.health.slot_phy import SlotPhy
from ncma_torch.experiments.sources.health.watch import Block, Check, Phy
from ncma_torch.experiments.sources.health.wifi_phy import WifiPhy
from ncma_torch.kernels.phasors import power
from ncma_torch.ofdm.cleaning import cleaned

_SPACINGS = 6  # Usual distances between slots, after which a pause is looked into.
_CLEAR = 8.0  # The SNR from which noise cannot pass for the signal.
_LOUD = 0.3  # Of the power of the slots before.
_LONGEST = 1 << 19  # Samples of a pause that are read.


class Vanishing(Check):
    def __init__(self, phy: Phy) -> None:
        super().__init__(phy)
        self._last = np.zeros(0, np.int64)  # The starts of the latest slots.
        self._judged, self._patience = -1, Patience()

    def add(self, block: Block) -> Iterator[Finding]:
        found = np.setdiff1d(block.starts, [*block.failed]) if block.failed else block.start_array
        starts = np.concatenate([self._last, found, [block.done]])
        self._last, pauses = starts[-9:-1], starts[1:] - starts[:-1]
        if len(pauses) < 4:
            return
        order = np.sort(pauses[:-1])
        usual = int(order[len(order) // 2] + order[~(len(order) // 2)]) // 2
        for place in np.flatnonzero(pauses > _SPACINGS * usual):
            if (start := int(starts[place])) <= self._judged or _SPACINGS * usual > _LONGEST:
                continue
            self._judged = start
            if not self._patience.due():  # Where users pause often, fewer pauses are read.
                continue
            look = self._goes_on if isinstance(self.phy, SlotPhy) else self._moved
            self._patience.looked(bool(why := look(block, start, usual)))
            if not why:
                continue
            sample = block.signal.source(start + self.phy.length)
            noun = self.phy.noun
            text = f"No {noun} is found in {block.name} for a time from sample {sample:,}, {why}"
            yield Finding(f"{noun}s vanish", sample, text)

    def _moved(self, block: Block, start: int, usual: int) -> str | None:
        """Other standards share Wi-Fi's band, so only frames at another frequency prove a fault."""
        assert isinstance(self.phy, WifiPhy)
        samples = block.signal.read(start + usual // 2, (_SPACINGS - 1) * usual)
        passed, offset = self.phy.clarity(samples, far=True)
        if not passed or abs(offset) * self.phy.layout.fft_size < 1:
            return None
        signal = block.signal.at(start)
        hertz = round((offset + signal.centre * signal.ratio) * self.phy.sample_rate / 100) * 100
        return (
            f"where frames go on at a frequency offset of {hertz / 1e3:+,.1f} kHz, as if the radio "
            f"was retuned. Decode those with --signal-offset {hertz}."
        )

    def _goes_on(self, block: Block, start: int, usual: int) -> str | None:
        """Whether most of the pause after this slot is about as loud as the slot."""
        assert isinstance(self.phy, SlotPhy)
        length = self.phy.length
        samples = block.signal.read(max(start - self.phy.layout.fft_size, 0), _SPACINGS * usual)
        snr = self.phy.find(samples[:, : 2 * length]).antenna_snr
        if snr is None or not len(snr) or snr[0].mean() < _CLEAR:
            return None
        signal = cleaned(samples[None], self.phy.layout)
        powers = power(signal.samples[0] - signal.offset[0, :, None]).mean(0)
        each = powers.unfold(0, usual, usual).sum(1)
        if each[1:].median() <= _LOUD * each[0]:
            return None
        return (
            "although the signal stays as strong. Check whether the radio was retuned there, bytes "
            "were lost, or another transmitter took over."
        )
