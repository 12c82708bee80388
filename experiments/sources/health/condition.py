"""Tones, clicks and dead antennas, which the front end mends slot by slot."""

import math
from collections.abc import Iterator

import torch
from torch import Tensor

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
        found = block if block.slots is None else block.slots
        removed, live = found.removed, found.live
        if removed is None or live is None or not block.starts:
            return ()
        self._name, self._slots = block.name, self._slots + len(live)
        parts = removed.tones, removed.frequency, removed.blanked, live
        tones, frequencies, blanked, live = torch.stack(parts).cpu()  # One wait for a GPU.
        tones = tones.where((live > 0) & (frequencies.abs() > _STILL), 0)
        if tones.any():
            self._add_tones(tones, frequencies, block)
        if self._count("clicks", blanked.any(-1), block):
            self._blanked += int(blanked.long().amax(-1).sum())
        for number in (live == 0).any(0).nonzero()[:, 0].tolist():
            # One that fell out of step is silent for a while, and has its own note.
            if not any(block.signal.at(block.done).since[number : number + 1]):
                self._count(number, live[:, number] == 0, block)
        return ()

    def _add_tones(self, tones: Tensor, frequencies: Tensor, block: Block) -> None:
        level, antenna = tones.max(-1)
        frequency = frequencies.gather(-1, antenna[:, None])[:, 0]
        plain = (level > _FAINT) & (frequency.abs() * self.phy.layout.fft_size > _SLOW)
        for kind, hit in ("any tone", level > 0), ("plain tone", plain):
            if self._count(kind, hit, block):
                tone = float(level[hit].median()), float(frequency[hit].median())
                self._tones[kind] = max(self._tones.get(kind, tone), tone)

    def _count(self, kind: str | int, hit: Tensor, block: Block) -> int:
        if count := int(hit.sum()):
            first = max(block.signal.source(block.starts[int(hit.byte().argmax())]), 0)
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
                    f"beside the signal were removed from {where}.",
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
