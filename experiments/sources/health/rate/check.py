"""The check that measures the sample rate where it looks wrong, and tries resampling."""

from collections.abc import Iterator
from fractions import Fraction
from itertools import pairwise

import numpy as np

from ncma_torch.experiments.sources.health.findings import Finding
from ncma_torch.experiments.sources.health.patience import Patience
from ncma_torch.experiments.sources.health.rate.meter import FINE, glance, measure
from ncma_torch.experiments.sources.health.slot_phy import SlotPhy
from ncma_torch.experiments.sources.health.view import GLANCED
from ncma_torch.experiments.sources.health.watch import Block, Check, Phy
from ncma_torch.experiments.sources.spliced import Mend, Spliced

_CLOCKS = 50  # ppm that the users' own clocks may explain.
_PLAIN = 120  # ppm that stand out in the estimate of a single frame.
_TRIED = 12  # Frames.
_AHEAD = 1 << 19  # Samples that are read at most, if a block is too short to measure on.
_CAUSE = "sample rate"


class Rate(Check):
    def __init__(self, phy: Phy) -> None:
        super().__init__(phy)
        self._patience, self._stated = Patience(15), Fraction(0)
        self._any_frame, self._unmended = False, list[Finding]()
        self._recent: list[float] = []

    def mends(self, block: Block) -> Iterator[Finding]:
        self._stated = self._stated or block.signal.at(block.first).ratio
        if self._suspect(block) and self._patience.due():
            found = self._look(block)
            self._patience.looked(found is not None)
            yield from [found] if found else []

    def add(self, block: Block) -> tuple[()]:
        self._any_frame |= bool(block.starts)
        return ()

    def end(self) -> list[Finding]:
        return self._unmended[:1]

    def _suspect(self, block: Block) -> bool:
        if not isinstance(self.phy, SlotPhy) or not block.starts:
            return 8 * len(block.failed) > len(block.starts)
        errors = glance(self.phy, block.measured)
        self._recent = [*self._recent, *errors.tolist()][-2 * GLANCED :]
        # Differences give the scatter of users who move, whatever the rate does.
        steps = sorted(abs(one - other) for one, other in pairwise(self._recent)) or [0]
        doubt = 4 * steps[len(steps) // 2]
        plain = np.sign(errors) * (abs(errors) > max(_PLAIN, doubt))
        everywhere = abs(errors.mean()) > max(_CLOCKS, doubt / len(errors) ** 0.5)
        return bool(everywhere or (plain[1:] * plain[:-1] > 0).any())

    def _look(self, block: Block) -> Finding | None:
        signal, low, length = block.signal, block.low, self.phy.length
        count = min(2 * _TRIED * length, _AHEAD, signal.samples - low)
        if count <= block.samples.shape[1] and block.ends:
            starts, fit = measure(self.phy, block.samples, block.ends)
        else:
            starts, fit = measure(self.phy, signal.read(low, max(count, block.samples.shape[1])))
        if (run := _first_run(fit)) is None:
            return None
        ppm, frames = _best(fit[run]), run.stop - run.start
        # Users who move, or whose clocks differ, scatter the frames' own estimates.
        scatter = 1.5 * np.median(abs(FINE[fit[run].argmax(1)] - ppm))
        sure = abs(ppm) * np.sqrt(frames) / (scatter + 10)
        if sure < 5 or abs(ppm) < 1.5 * scatter or frames < min(len(starts), 2):
            return None
        first = max(low + int(starts[run.start]), 0)
        place = first if run.start or self._any_frame else low
        begin = max(first - length // 8, low)
        count = low + int(starts[run][:_TRIED][-1]) + length + length // 8 - begin
        old = signal.at(first).ratio
        ratio = self._ratio(old, ppm)
        # Far from the right rate the estimate is biased, so it is taken again near it.
        fit = measure(self.phy, _at(signal, place, ratio).read(begin, count))[1]
        if len(fit) and abs(rest := _best(fit)) > 15:
            ratio = self._ratio(ratio, rest)
        if ratio == old:
            return None
        both = signal, _at(signal, place, ratio)
        before, after = (len(self.phy.passed(each.read(begin, count))) for each in both)
        plain = ratio == self._stated or (abs(ppm) > 1.5 * _CLOCKS and frames >= 6 and sure > 12)
        needed = 1.1 * before + 1 if frames > 2 else before * (1 if abs(ppm) > 2 * _PLAIN else 3)
        if after > needed or (plain and after >= max(before, 1)):
            return self._finding(block, place, ratio, Mend(place, changes={"ratio": ratio}))
        if plain and frames >= 8 and ratio != self._stated and not self._unmended:
            self._unmended.append(self._finding(block, place, ratio, None))
        return None

    def _ratio(self, ratio: Fraction, ppm: float) -> Fraction:
        """With small terms, which keep the resampler's filter short."""
        exact = Fraction(float(ratio) * (1 + 1e-6 * ppm))
        if abs(exact / self._stated - 1) <= 1e-6 * _CLOCKS:
            return self._stated
        fractions = (exact.limit_denominator(1 << bits) for bits in range(17))
        return next((each for each in fractions if abs(each / exact - 1) < 3e-6), self._stated)

    def _finding(self, block: Block, place: int, ratio: Fraction, mend: Mend | None) -> Finding:
        sample, error = block.signal.source(place), ratio / self._stated
        if error == 1:
            text = f"The sample rate of {block.name} is as stated again from sample {sample:,}."
            return Finding(f"{_CAUSE} as stated", sample, text, mend)
        flags = f"--signal-rate {round(self.phy.sample_rate / error / 10) * 10}"
        if block.signal.at(place).recording.sample_rate is None:
            flags = f"--sample-rate {float(self.phy.sample_rate * self._stated):.10g} {flags}"
        done = "It was resampled, as with" if mend else "Check the radio's clock, or try"
        return Finding(
            _CAUSE,
            sample,
            f"The sample rate of {block.name} is {abs(round(1e6 * (error - 1))):,} ppm "
            f"{'higher' if error > 1 else 'lower'} than stated from sample {sample:,}, "
            f"measured against the transmitters' clocks. {done} {flags}.",
            mend,
        )


def _at(signal: Spliced, place: int, ratio: Fraction) -> Spliced:
    return signal.mended(Mend(place, changes={"ratio": ratio}))


def _best(fit: np.ndarray) -> float:
    return float(FINE[fit.sum(0).argmax()])


def _first_run(fit: np.ndarray) -> slice | None:
    """The earliest frames in a row that one error fits better than any user's clock does."""
    gains, run = fit - fit[:, abs(FINE) <= _CLOCKS // 2].max(1, keepdims=True), None
    while len(gains):
        sums = np.concatenate([np.zeros_like(gains[:1]), gains.cumsum(0)])
        rises = sums - np.minimum.accumulate(sums)
        stop, error = np.unravel_index(rises.argmax(), rises.shape)
        start = int(sums[: stop + 1, error].argmin())
        each = gains[start:stop, error]
        # An earlier run must stand out from the scatter of clean frames, and be no single frame.
        clear = len(each) > 2 and abs(FINE[error]) > _PLAIN and np.median(each) > 0.02
        if not len(each) or (run is not None and not clear):
            break
        run, gains = slice(start, int(stop)), gains[:start]
    return run
