"""The check that cuts out repeated buffers, and tells them from loops and noiseless frames."""

from collections.abc import Iterator
from functools import partial

import torch

from ncma_torch.experiments.sources.health.findings import Finding
from ncma_torch.experiments.sources.health.patience import Patience
from ncma_torch.experiments.sources.health.repeats.search import Repeat, Search, is_noiseless
from ncma_torch.experiments.sources.health.repeats.signs import REACH, Signs
from ncma_torch.experiments.sources.health.slot_phy import SlotPhy
from ncma_torch.experiments.sources.health.watch import Block, Check, Phy
from ncma_torch.experiments.sources.spliced import Mend, Spliced
from ncma_torch.hw import Recording

_AT_ONCE = 1 << 21  # Samples of the file.
_MARGIN = 256  # A repeat that begins so near the end of a search is found by the next.


class Repeats(Check):
    """The search is in the file itself, where copies are exact however the signal is tuned."""

    def __init__(self, phy: Phy) -> None:
        super().__init__(phy)
        self._signs = Signs()
        self._resume = 0  # The file is searched up to here.
        self._patience = Patience()  # In blocks: keys of few-step noise match by chance.
        self._tried: set[int] = set()  # As the period of a loop.
        self._loop, self._told = 0, False
        self._judged, self._noiseless = range(0), False

    def mends(self, block: Block) -> list[Finding]:
        signal, length = block.signal, self.phy.length
        tuned, high = signal.at(block.first), block.low + block.samples.shape[1]
        thorough = self._patience.due()
        twin = self._signs.twin(block, length, self._loop, frames_only=not thorough)
        if not self._loop and (pair := self._signs.return_to_start(block)):
            first, again = map(signal.source, pair)
            if again - first > REACH and not self._is_noiseless(tuned.recording, again):
                self._loop = again - first
                return self.mends(block)
        if twin is None:
            if tuned.ratio == 1 and not tuned.centre:  # Otherwise no keys are equal.
                return []
        elif self._is_noiseless(tuned.recording, signal.source(twin)):
            return []
        first, stop = max(signal.source(block.first), self._resume), signal.source(high)
        found: list[Repeat] = []
        meant = partial(self._is_meant, block, tuned.recording)
        while first < min(stop, tuned.recording.samples):
            done = min(stop, first + _AT_ONCE)
            more = list(Search(tuned.recording, first, done, REACH).repeats(meant))
            found += more
            stop += sum(each.end - each.begin for each in more)  # The block reaches further now.
            first = max([done, *(each.end for each in more)])
        short = {each for each in found if each.end - each.begin < min(each.lag, length)}
        if short and block.slots is not None and self._is_training(signal, min(short)):
            found = [each for each in found if each not in short]
        if found:
            self._resume = max(found[-1].end, min(stop, tuned.recording.samples) - _MARGIN)
        if found or (twin is not None and thorough):
            self._patience.looked(bool(found))
        name = block.name
        return [
            Finding("repeats", each.begin, _text(name, each), _mend(signal, each, block.first))
            for each in found
        ]

    def add(self, block: Block) -> Iterator[Finding]:
        self._signs.accept(block)
        if self._loop and not self._told:
            self._told = True
            text = (
                f"{block.name} begins again at sample {self._loop:,}, like a file played in a "
                "loop. Its packets are counted each time."
            )
            yield Finding("loop", self._loop, text, explains=False)

    def _is_meant(self, block: Block, recording: Recording, place: int, lag: int) -> bool:
        if (self._loop and not lag % self._loop) or self._is_noiseless(recording, place):
            return True
        if lag <= place < 2 * lag and lag not in self._tried:
            self._tried.add(lag)
            self._loop = self._loop or lag * self._is_loop(block, recording, lag)
        return self._loop == lag

    def _is_noiseless(self, recording: Recording, place: int) -> bool:
        """Its frames may well be equal. The answer holds for a while."""
        if place not in self._judged:
            length = self.phy.length
            samples = recording.read(max(place - 2 * length, 0), 4 * length).numpy()
            size = self.phy.layout.fft_size if isinstance(self.phy, SlotPhy) else 64
            self._noiseless = is_noiseless(samples, size, integers="f" not in recording.format)
            self._judged = range(place - 64 * length, place + 64 * length)
        return self._noiseless

    def _is_training(self, signal: Spliced, repeat: Repeat) -> bool:
        """Whether cutting it loses packets, as when frames without noise only begin alike."""
        mend, span = _mend(signal, repeat, 0), 2 * self.phy.length
        low = max(mend.place - span, 0)
        before = self.phy.passed(signal.read(low, 2 * span + mend.skip))
        return len(self.phy.passed(signal.mended(mend).read(low, 2 * span))) < len(before)

    def _is_loop(self, block: Block, recording: Recording, period: int) -> bool:
        """Whether all up to there comes again, as whole frames and in no buffer's usual size."""
        if period.bit_count() == 1:
            return False
        end = min(2 * period, recording.samples)
        count = min(end - period, 1024)
        for place in period, end - count:
            if not recording.read(place, count).equal(recording.read(place - period, count)):
                return False
        if not isinstance(self.phy, SlotPhy):
            return not self._heals(recording, period)
        signal, layout = block.signal, self.phy.layout
        seam = int(signal.in_signal(torch.tensor(period)))
        cut = any(0 < seam - start < layout.length - layout.prefix for start in block.starts)
        return seam >= layout.length and not cut and not self._heals(recording, period)

    def _heals(self, recording: Recording, period: int) -> bool:
        """Whether a frame that begins before the seam goes on after the copy."""
        span = min(16 * self.phy.length, period)
        before, after = recording.read(period - span, span), recording.read(2 * period, span)
        joined = self.phy.passed(torch.cat([before, after], 1))
        return int((joined < span - 32).sum()) > len(self.phy.passed(before))


def _mend(signal: Spliced, repeat: Repeat, first: int) -> Mend:
    """The cut may lie anywhere in the first copy, and must for an antenna that is read ahead."""
    low, high = signal.in_signal(torch.tensor([repeat.begin, repeat.end], device="cpu")).tolist()
    ahead = max((0, *signal.at(low).lags)) * (repeat.lag <= repeat.end - repeat.begin)
    return Mend(max(low - min(ahead, high - low), first), high - low)


def _text(name: str, repeat: Repeat) -> str:
    begin, count, lag = repeat.begin, repeat.end - repeat.begin, repeat.lag
    what = f"its {count:,} samples from sample {begin:,} on are an exact copy of "
    if count < lag:
        what += f"those {lag:,} samples earlier"
    else:
        what += f"the {lag:,} before them" + f", {count / lag:,.4g} times over" * (count > lag)
    return f"{name} holds a repeated buffer: {what}. The copy was left out."
