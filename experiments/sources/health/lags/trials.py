"""Measuring a lag, and decoding a few frames to learn whether undoing it helps."""

from collections.abc import Sequence

from torch import Tensor

from ncma_torch.experiments.sources.health.lags.probes import HEARD, RUN, SMALL, Probes
from ncma_torch.experiments.sources.health.lags.seams import (
    keeps_time,
    passed_alone,
)
from ncma_torch.experiments.sources.health.lags.search import (
    ALIKE,
    CHUNK,
    Pair,
    likeness,
    stretch,
)
from ncma_torch.experiments.sources.health.slot_phy import SlotPhy
from ncma_torch.experiments.sources.health.watch import Block
from ncma_torch.experiments.sources.spliced import Mend

TRIAL = 8  # Frames that are decoded to judge a remedy.
_AGREED = 0.62  # Share of a few frames that must match at a lag. Their training alone gives less.
_LONGEST = 1 << 18  # Samples over which two antennas are compared.


class Trials:
    def __init__(self, probes: Probes) -> None:
        self.phy, self._probes = probes.phy, probes

    def lag(self, pair: Pair, starts: Sequence[int], reach: int) -> int | None:
        """By how much ``pair.other`` is late in these frames, if that is beyond doubt."""
        places = [start + self.phy.layout.training_length for start in starts[:RUN]]
        span = self._span(starts[:RUN])
        lags = pair.search([*places, pair.loudest(*span), pair.flipped.loudest(*span)], reach)
        lag = next((each for each in lags if self.holds(pair, starts, each)), None)
        if lag is None:
            return None
        places = self._probes.data(starts[:64])
        return pair.refined(places, lag) if lag > 0 else -pair.flipped.refined(places, -lag)

    def holds(self, pair: Pair, starts: Sequence[int], lag: int) -> bool:
        """All that the early antenna holds, the late one must hold too."""
        early = pair if lag > 0 else pair.flipped
        spans = {self._span(starts[1:count]) for count in (RUN + 1, 4 * RUN)}  # Past the seam.
        return any(early.agreement(*span, abs(lag)) > _AGREED for span in spans)

    def _span(self, starts: Sequence[int]) -> tuple[int, int]:
        return starts[0], min(starts[-1] + self.phy.length, starts[0] + _LONGEST)

    def pays(self, block: Block, mend: Mend, starts: Sequence[int], lag: int) -> bool:
        old, new = (len(self.phy.passed(each)) for each in self._both(block, mend, starts))
        return new >= (max(old, 1) if lag > self.phy.layout.prefix else old + 2)

    def needless(self, block: Block, mend: Mend, starts: Sequence[int], pair: list[int]) -> bool:
        """Users who repeat their packets make a later slot match. Then both antennas hear each
        slot's training as it is, and the mend wins no packet."""
        if not isinstance(self.phy, SlotPhy):
            return False
        old, new = self._both(block, mend, starts)
        snr = self.phy.find(old).antenna_snr
        if snr is None or not len(snr) or snr[:, pair].amin(1).median() < HEARD:
            return False
        return len(self.phy.passed(old)) >= max(len(self.phy.passed(new)), 1)

    def _both(self, block: Block, mend: Mend, starts: Sequence[int]) -> list[Tensor]:
        """The samples of some of these frames, without the mend and with it."""
        span = starts[0] - CHUNK, (min(len(starts), 3 * TRIAL) + 1) * self.phy.length
        return [stretch(each, *span) for each in (block.signal, block.signal.mended(mend))]

    def kept_alone(self, pair: Pair, before: list[int], place: int) -> int | None:
        """If each of two antennas decodes frames of its own, the one to go on with."""
        one, other = pair.chunks(range(place, place + RUN * self.phy.length, CHUNK), 0)
        if likeness(one, other.conj_physical()).mean() > ALIKE:
            return None  # Its I and Q are swapped, which a later check repairs.
        span, antennas = (place - CHUNK, TRIAL * self.phy.length), [pair.one, pair.other]
        one, other = (passed_alone(self.phy, pair.signal, each, *span) for each in antennas)
        if not len(one) or not len(other):
            return None
        shared = ((one[:, None] - other).abs() <= SMALL).any(1).float().mean() > 0.5
        both = self.phy.passed(stretch(pair.signal, *span)[antennas])
        if shared and len(both) >= max(len(one), len(other)):
            return None
        better = keeps_time(before, other) and not keeps_time(before, one)
        return pair.other if better else pair.one
