"""The interface of a check, and the `Watch` that runs all checks and applies their repairs."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from torch import Tensor

from ncma_torch.experiments.sources.health.findings import Finding, Findings
from ncma_torch.experiments.sources.health.view import HostSamples, Measured
from ncma_torch.experiments.sources.spliced import Mend, Spliced
from ncma_torch.ofdm.cleaning import Removed
from ncma_torch.ofdm.front_end import Slots
from ncma_torch.ofdm.layout import FrameLayout

_MOST_ROUNDS = 64  # Of mending one block.


class Phy(Protocol):
    """What the checks know of the frames, which may be NCMA's or Wi-Fi's.

    Attributes:
        noun: what a frame is called in notes.
        layout: their grid and training.
        length: samples that hold a typical frame.
        sample_rate: of the signal.
    """

    noun: str
    layout: FrameLayout
    length: int
    sample_rate: float

    def passed(self, samples: Tensor) -> Tensor:
        """For each packet in ``[channels, samples]`` that passes its check, its frame's start."""


@dataclass(frozen=True)
class Block:
    """A stretch of the signal, and what was found in it. All places are samples of the signal.

    Attributes:
        first, done: its own samples. Those before them are dealt with.
        low: where ``samples`` begin. They reach beyond its own on both sides.
        host: the same samples, for a sparse look that does not wait for a GPU.
        starts: of its whole frames, in order.
        slots: those frames, if they are NCMA's.
        settled: on a pipe that goes on, frames that start before it have arrived whole.
        removed, live: what was taken out of them, and which antennas heard them, as in `Slots`.
        failed: the starts of the Wi-Fi frames whose FCS fails, each with its end.
        ends: the same for all Wi-Fi frames with a valid header in ``samples``, counted in those.
    """

    signal: Spliced
    first: int
    done: int
    low: int
    samples: Tensor
    host: HostSamples
    starts: Sequence[int] = ()
    slots: Slots | None = None
    removed: Removed | None = None
    live: Tensor | None = None
    settled: int | None = None
    failed: Mapping[int, int] = field(default_factory=dict)
    ends: Mapping[int, int] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.signal.at(self.first).recording.name

    @cached_property
    def start_array(self) -> np.ndarray:
        return np.fromiter(self.starts, np.int64, len(self.starts))

    @cached_property
    def measured(self) -> Measured:
        """Of its slots, of which it must have one."""
        assert self.slots is not None
        return Measured(self.slots)

    def through(self, place: int) -> "Block":
        """On a pipe, it keeps the samples that are settled, or dealt with up to ``place``."""
        if self.settled is None:
            return self
        return replace(self, done=min(self.done, max(self.first, self.settled, place)))


class Check:
    """Looks for one kind of fault. On a clean block it must cost next to nothing."""

    def __init__(self, phy: Phy) -> None:
        self.phy = phy

    def mends(self, block: Block) -> Iterable[Finding]:
        """Findings with a mend that is beyond doubt. The block then comes again, read anew.

        A finding without a text only mends, and leaves the note to `end`.
        """
        return ()

    def add(self, block: Block) -> Iterable[Finding]:
        """What cannot be mended. Each block comes once and in order, with all mends applied."""
        return ()

    def end(self) -> Iterable[Finding]:
        """What is only known after the last block."""
        return ()


class Watch:
    """``signal`` has the mends so far, and ``findings`` what the user should hear."""

    def __init__(self, signal: Spliced, checks: Sequence[Check]) -> None:
        self.signal, self.checks, self.findings = signal, checks, Findings()
        self._block, self._rounds = -1, 0

    def accepts(self, block: Block) -> bool:
        """False if the signal was mended, so that the block must be read again."""
        self._rounds = self._rounds + 1 if block.first == self._block else 0
        self._block = block.first
        for check in self.checks if self._rounds < _MOST_ROUNDS else ():
            if found := list(check.mends(block)):
                self._apply([each.mend for each in found if each.mend is not None])
                self.findings.extend(each for each in found if each.text)
                return False
        for check in self.checks:
            self.findings.extend(check.add(block))
        return True

    def _apply(self, mends: list[Mend]) -> None:
        """A mend moves all later places, and rewrites the stretches after it."""
        if any(mend.changes for mend in mends):
            for mend in sorted(mends, key=lambda mend: -mend.place):
                self.signal = self.signal.mended(mend)
            return
        skipped = 0  # Cuts may come in thousands, so these go from the first to the last.
        for mend in sorted(mends, key=lambda mend: mend.place):
            self.signal = self.signal.mended(Mend(mend.place - skipped, mend.skip))
            skipped += mend.skip

    def end(self) -> None:
        for check in self.checks:
            self.findings.extend(check.end())
