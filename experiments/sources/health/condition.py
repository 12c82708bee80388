"""Notes on tones, clicks and dead antennas, which the front end deals with slot by slot.

It subtracts a tone, blanks a click and leaves out an antenna that holds only noise. This check adds
up what it did. A weak or slow tone gets a note only if it is in over a third of the slots, and a
dead antenna if it is dead in over a tenth.
"""

import math
from collections.abc import Iterator
from statistics import median_low

import numpy as np

from ncma_torch.experiments.sources.health.findings import Finding
from ncma_torch.experiments.sources.health.watch import Block, Check, Phy

_STILL = 1.5e-4  # Cycles a sample. A slower tone is DC, which changes with the gain.
# The data of a few slots can pass for a faint tone, and a step of DC for a slow one. So these are
# told only if they last. The limits are a power beside the signal, and subcarriers.
_FAINT, _SLOW = 0.1, 0.25


class Condition(Check):
    """Sums over the slots of one pass."""

    def __init__(self, phy: Phy) -> None:
        super().__init__(phy)
        self._name, self._slots, self._blanked = "", 0, 0
        self._tones: dict[str, tuple[float, float]] = {}  # The highest level, and its frequency.
        self._seen: dict[str | int, tuple[int, int]] = {}  # Slots, and the first one's sample.

    def add(self, block: Block) -> tuple[()]:
        if not block.starts:
            return ()
        if block.slots is not None:
            found = block.measured
            tones, frequencies, blanked = found.tones, found.frequency, found.blanked
            live = found.live
        else:
            assert block.removed is not None and block.live is not None
            parts = block.removed.tones, block.removed.frequency, block.removed.blanked, block.live
            tones, frequencies, blanked, live = (part.numpy() for part in parts)
        self._name, self._slots = block.name, self._slots + len(live)
        if tones.any():
            tones = np.where(live & (abs(frequencies) > _STILL), tones, 0)
            self._add_tones(tones, frequencies, block)
        if blanked.any():
            self._count("clicks", blanked.max(-1) > 0, block)
            self._blanked += int(blanked.astype(int).max(-1).sum())
        for number in () if live.all() else np.flatnonzero(~live.all(0)).tolist():
            # One that fell out of step is silent for a while, and has its own note.
            if not any(block.signal.at(block.done).since[number : number + 1]):
                self._count(number, ~live[:, number], block)
        return ()

    def _add_tones(self, tones: np.ndarray, frequencies: np.ndarray, block: Block) -> None:
        level, frequency = tones.max(-1), frequencies[np.arange(len(tones)), tones.argmax(-1)]
        plain = (level > _FAINT) & (abs(frequency) * self.phy.layout.fft_size > _SLOW)
        for kind, hit in ("any tone", level > 0), ("plain tone", plain):
            if self._count(kind, hit, block):
                tone = median_low(level[hit].tolist()), median_low(frequency[hit].tolist())
                self._tones[kind] = max(self._tones.get(kind, tone), tone)

    def _count(self, kind: str | int, hit: np.ndarray, block: Block) -> int:
        if count := int(hit.sum()):
            first = max(block.signal.source(block.starts[int(hit.argmax())]), 0)
            before, first = self._seen.get(kind, (0, first))
            self._seen[kind] = before + count, first
        return count

    def end(self) -> Iterator[Finding]:
        toned, plain = (self._seen.get(kind, (0, 0))[0] for kind in ("any tone", "plain tone"))
        lasts = toned > max(3, self._slots / 3) and toned > 1.5 * plain
        for kind, (count, first) in self._seen.items():
            where = (
                f"{count:,} of {self._slots:,} {self.phy.noun}(s), the first at sample {first:,}"
            )
            if kind == ("any tone" if lasts else "plain tone"):
                level, frequency = self._tones[str(kind)]
                yield Finding(
                    "tone",
                    first,
                    f"{self._name} holds a tone at {frequency * self.phy.sample_rate / 1e3:+,.1f} "
                    f"kHz from the signal's centre. Tones of {10 * math.log10(level):+z.0f} dB "
                    f"relative to the signal were removed from {where}.",
                    explains=False,
                )
            # Among very many samples, noise itself makes a click now and then.
            elif kind == "clicks" and self._blanked > 2 + self._slots / 100:
                yield Finding(
                    "clicks",
                    first,
                    f"{self._name} holds clicks: {self._blanked:,} samples were blanked in "
                    f"{where}.",
                    explains=False,
                )
            elif isinstance(kind, int) and count > self._slots / 10:
                yield Finding(
                    f"dead antenna {kind}",
                    first,
                    f"Antenna {kind} of {self._name} holds only noise, and was left out of "
                    f"{where}; check its cable and gain.",
                    explains=False,
                )
