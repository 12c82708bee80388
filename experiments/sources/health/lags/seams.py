"""Where two antennas fell out of step (the seam), which of them is at fault, and the repair."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ncma_torch.experiments.sources.health.lags.search import PATHS, Pair, likeness, stretch, sums
from ncma_torch.experiments.sources.health.watch import Phy
from ncma_torch.experiments.sources.spliced import Mend, Spliced

NEVER = 1 << 60  # As `Tuned.since`, it leaves an antenna out.
_SIZE, _STEP = 256, 64  # Of the chunks that place a seam.
_LONGEST = 1 << 18  # Stretch in which a seam is sought.


def shifted(signal: Spliced, place: int, moved: Sequence[int], by: int, silent: int = 0) -> Mend:
    """From ``place`` on, some antennas are read ``by`` samples on, the first ``silent`` as 0."""
    now = signal.at(signal.samples)  # Another antenna's seam may lie just after this one.
    lags, since = (list(values or [0] * signal.channels) for values in (now.lags, now.since))
    for antenna in moved:
        lag = lags[antenna] + by
        # Lags that differ only by the antennas' paths are one.
        near = [each for each in (0, *lags) if abs(each - lag) <= PATHS // 2]
        lags[antenna] = lag = near[0] if near else lag
        first = signal.source(place + silent) + round(lag * now.ratio)
        since[antenna] = min(max(first, 0), NEVER) if silent else 0
    return Mend(place, changes={"lags": tuple(lags), "since": tuple(since)})


def passed_alone(phy: Phy, signal: Spliced, antenna: int, start: int, count: int) -> Tensor:
    """The start of each packet that passes on one antenna."""
    return phy.passed(stretch(signal, start, count)[antenna : antenna + 1]) + start


def keeps_time(before: Sequence[int], after: Tensor) -> bool | None:
    """Whether frames go on at the period of those before, if there is one."""
    if len(before) < 3 or not len(after):
        return None
    steps = torch.tensor(before, device="cpu").diff()
    if steps.max() - steps.min() > PATHS:
        return None
    periods = (after - before[-1]) / (period := steps.double().mean())
    return bool(((periods - periods.round()).abs() * period).median() <= PATHS)


@dataclass(frozen=True)
class Seam:
    """From ``place`` on, ``pair.other`` is ``lag`` samples behind ``pair.one``, the early one."""

    pair: Pair
    lag: int
    place: int

    @classmethod
    def between(cls, pair: Pair, lag: int, first: int, last: int, usual: int) -> "Seam":
        """Chunks before it are alike at the ``usual`` lag, and those after it at the new one."""
        places = range(max(first, last - _LONGEST), last, _STEP)
        old, new = (likeness(*pair.chunks(places, each, _SIZE)) for each in (usual, lag))
        # Idle air fits either side, and counts a little for the later one.
        best = int((old - new - 0.002).cumsum().argmax())
        return cls(pair, lag, places[best] + (_SIZE + _STEP) // 2)

    def at_filler(self, margin: int) -> "Seam | None":
        """The exact seam, if the late antenna gained zeros or a repeat of its samples."""
        lag, first = self.lag, self.place - self.lag - margin
        x = stretch(self.pair.signal, first - lag, 4 * lag + 2 * margin)
        x = x[[self.pair.one, self.pair.other]]
        early, late = sums(((x[:, lag:] == x[:, :-lag]) | (x[:, lag:] == 0)).float(), lag)
        best = int((late - early).argmax())
        return replace(self, place=first + best) if late[best] - early[best] > 0.9 * lag else None

    def is_gain(self, phy: Phy, before: Sequence[int], lone: bool) -> bool:
        """Whether the late antenna gained samples. Far more often the early one lost some.

        Args:
            before: the starts of the last frames in step.
            lone: whether the late antenna stands alone against several.
        """
        signal, early, late, lag = self.pair.signal, self.pair.one, self.pair.other, self.lag
        kept = [
            keeps_time(before, passed_alone(phy, signal, antenna, start, 5 * phy.length))
            for antenna, start in ((early, self.place), (late, self.place + lag))
        ]
        return lone if kept[0] == kept[1] else bool(kept[0]) or kept[1] is False

    def mend(self, phy: Phy, moved: Sequence[int], gain: bool, starts: Sequence[int]) -> Mend:
        """Of a few mends around the place, the one with which most packets pass."""
        signal, place, lag = self.pair.signal, self.place, self.lag
        reach = phy.length + 2 * _SIZE
        edges = [(place + step, place + step) for step in (0, -128, 128, -256, 256)]
        if not gain:  # It may pay to silence the early antenna for whole frames at both ends.
            end = place + lag
            heard = passed_alone(phy, signal, self.pair.other, end - reach, 2 * reach).tolist()
            begun = [start for start in starts if start < place][-1:]
            cut = [start for start in heard or starts if start < end < start + phy.length][-1:]
            rights = [place - 128, *(start + phy.length - lag for start in cut)]
            edges += [(left, right) for left in (place + 128, *begun) for right in rights]
        mends = [
            shifted(signal, max(left, 0), moved, lag)
            if gain
            else shifted(signal, max(left, 0), moved, -lag, max(right + lag - left, 0))
            for left, right in edges
        ]
        # Frames that begin much later are the same in all, but for those where silence ends.
        spans = [place] + [place + lag] * (not gain and lag > phy.length)

        def count(mend: Mend) -> int:
            trial = signal.mended(mend)
            return sum(len(phy.passed(stretch(trial, at - reach, 3 * reach))) for at in spans)

        return max(mends, key=count)
