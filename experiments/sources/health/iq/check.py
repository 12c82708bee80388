"""The check that tries other orders of I and Q, and finds where the right one begins."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from ncma_torch.experiments.sources.health.findings import Finding
from ncma_torch.experiments.sources.health.iq.suspects import Suspects, deaf, wifi_snr
from ncma_torch.experiments.sources.health.slot_phy import SlotPhy
from ncma_torch.experiments.sources.health.watch import Block, Check, Phy
from ncma_torch.experiments.sources.spliced import Mend, Spliced
from ncma_torch.experiments.sources.tuning import Tuned
from ncma_torch.experiments.sources.unpacking import slipped, stored_type
from ncma_torch.receivers.wifi.detection import detect
from ncma_torch.receivers.wifi.receiver import clean_samples
from ncma_torch.receivers.wifi.standard import LONGEST_FRAME

_FLOOR = 0.3  # The SNR that noise alone seems to have.
_CLEAR = 1.4  # The gain in the SNR's logarithm, summed over antennas, that makes a frame better.
_SAME = 64  # Samples within which two starts are one frame's.
_EARLY = 16  # Samples before a frame's start that belong to it.
_MOST_GUESSES = 17


@dataclass(frozen=True)
class _Guess:
    cause: str
    changes: dict[str, Any]
    antennas: range


@dataclass(frozen=True)
class _Frames:
    starts: np.ndarray
    snr: np.ndarray  # [frames, antennas]

    def gains(self, other: "_Frames", antennas: range) -> np.ndarray:
        """How much better each is heard here, on these antennas."""
        own, others = (np.log1p(each.snr[:, antennas] / _FLOOR).sum(1) for each in (self, other))
        return own - (abs(self.starts[:, None] - other.starts) < _SAME) @ others


class Rails(Check):
    """Tries other orders where frames are lost or poorly heard, and keeps one if packets pass."""

    def __init__(self, phy: Phy) -> None:
        super().__init__(phy)
        self._suspects = Suspects()

    def mends(self, block: Block) -> list[Finding]:
        length = self.phy.length
        for place, end in self._suspects.of(block, length):
            # A Wi-Fi frame that was not found may be of any length.
            more = 0 if isinstance(self.phy, SlotPhy) else min(end - place, LONGEST_FRAME)
            low = max(place - length, block.low)
            if found := self._look(block, low, place + 3 * length + more):
                return [found]
        return []

    def add(self, block: Block) -> tuple[()]:
        self._suspects.add(block)
        return ()

    def _look(self, block: Block, low: int, high: int) -> Finding | None:
        signal, most, best = block.signal, 0.0, None
        now = self._frames(signal, low, high)
        for guess in islice(_guesses(signal.at(high - 2 * self.phy.length), now), _MOST_GUESSES):
            trial = signal.mended(Mend(block.low, changes=guess.changes))
            frames = self._frames(trial, low, high)
            gains = frames.gains(now, guess.antennas)
            if (gain := gains[gains > _CLEAR].sum()) > most:
                most, best = gain, (guess, trial, frames.starts[gains > _CLEAR])
        if best is None:
            return None
        guess, trial, better = best
        if "mirrored" in guess.changes and _copied(signal, int(better[0]) + self.phy.length // 8):
            return None  # An antenna with another's rail is half right either way.
        own, passed = (self.phy.passed(s.read(low, high - low)).numpy() for s in (signal, trial))
        before, after = ((abs(low + p[:, None] - better) < _SAME).sum() for p in (own, passed))
        # Other antennas, or a sturdy rate, may have passed every packet already.
        # Another fault may fail them either way: then slots that only a swap reveals must do.
        revealed = len(better) > 1 and not (abs(now.starts[:, None] - better) < _SAME).any()
        revealed &= "swapped" in guess.changes and isinstance(self.phy, SlotPhy)
        if after < before or not (after or revealed):
            return None
        return self._finding(block, guess, *self._onset(block, guess, trial, int(better[0]), high))

    def _frames(self, signal: Spliced, low: int, high: int) -> _Frames:
        samples = signal.read(low, high - low)
        if isinstance(self.phy, SlotPhy):
            slots = self.phy.find(samples)
            assert slots.antenna_snr is not None
            return _Frames(low + slots.start.numpy(), slots.antenna_snr.numpy())
        starts = detect(clean_samples(samples).samples[0]).start.numpy()
        return _Frames(low + starts, wifi_snr(samples, starts))

    def _onset(
        self, block: Block, guess: _Guess, trial: Spliced, first: int, high: int
    ) -> tuple[int | None, int]:
        """The last frame before ``first`` that the guess harms, and the next one that it helps."""
        reach = 4 * self.phy.length
        while True:
            low, reach = max(first - reach, block.low), 8 * reach
            now, then = (self._frames(each, low, high) for each in (block.signal, trial))
            harmed = now.starts[(now.gains(then, guess.antennas) > _CLEAR) & (now.starts < first)]
            if len(harmed) or low == block.low:
                last = int(harmed[-1]) if len(harmed) else None
                helped = then.starts[then.gains(now, guess.antennas) > _CLEAR].tolist()
                return last, min([first, *(at for at in helped if last is None or at > last)])

    def _finding(self, block: Block, guess: _Guess, last: int | None, first: int) -> Finding | None:
        length, tuned = self.phy.length, block.signal.at(first)
        outset = last is None and not self._suspects.heard
        place = 0 if outset else first - _EARLY
        if last is not None:
            place = min(max(place, last + length), first)
        # The fault began after the last good frame, or within one that is lost between the two.
        between = first - length // 2 if last is None else max(first - length // 2, last + length)
        sample = block.signal.source(max(min(between, place), 0))
        mended = replace(tuned, **guess.changes)
        name = block.name
        if guess.cause == "I and Q out of step":
            text = (
                f"{name} has I and Q out of step from sample {sample:,}: an odd number of values "
                "was lost or added there. They were realigned"
                + ", though the antennas may have changed places" * (len(guess.antennas) > 1)
                + "."
            )
        elif outset and mended.swapped != tuned.swapped:
            if tuned.sure:
                return None
            text = (
                f"{name} has I and Q swapped from sample 0. That was undone. To say so in advance: "
                "try --swap-iq."
            )
        else:
            antenna, stated = guess.antennas[0], block.signal.at(0).swapped * tuned.sure
            if len(guess.antennas) < tuned.channels:
                name = f"Antenna {antenna} of {name}"
            text = (
                f"{name} has I and Q swapped or Q negated from sample {sample:,}; that was undone."
            )
            if mended.swapped ^ (antenna in mended.mirrored) == stated:
                text = f"{name} has I and Q swapped back to normal from sample {sample:,} on."
        return Finding(guess.cause, sample, text, Mend(place, changes=guess.changes))


def _copied(signal: Spliced, place: int) -> bool:
    samples = signal.read(max(place, 0), _SAME).numpy()
    rails = np.concatenate([samples.real, samples.imag])
    rails = abs(rails[rails.any(1)])
    return len(np.unique(rails, axis=0)) < len(rails)


def _guesses(tuned: Tuned, now: _Frames) -> Iterator[_Guess]:
    yield _Guess("swapped I and Q", {"swapped": not tuned.swapped}, range(tuned.channels))
    weak, first = deaf(now.snr.T).sum(1) > 0, 0
    for number, source in enumerate(tuned.recording.sources):
        antennas, first = range(first, first + source.channels), first + source.channels
        if source.channels > 1 or not len(now.snr) or tuned.channels == 1 or weak[antennas].any():
            lost = stored_type(tuned.recording).itemsize
            slips = slipped(tuned.recording, tuned.slips, number, lost)
            yield _Guess("I and Q out of step", {"slips": slips}, antennas)
    for antenna in np.flatnonzero(weak).tolist() if tuned.channels > 1 else ():
        mirrored = tuple(sorted({*tuned.mirrored} ^ {antenna}))
        yield _Guess("swapped I and Q", {"mirrored": mirrored}, range(antenna, antenna + 1))
