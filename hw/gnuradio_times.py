"""What the times in GNU Radio's headers say about lost samples and about the sample rate."""

import itertools
import math
import statistics
from fractions import Fraction
from typing import NamedTuple

from ncma_torch.hw.gnuradio_headers import Header

_JITTER = 0.75  # Samples. A radio's clock may tick between two of them.
_DECIMAL_TICKS = [10.0**-digits for digits in range(3, 9)]
_BINARY_TICKS = [2.0**-bits for bits in range(20, 30)]  # Unix time in a double has 22 bits.
_MICROSECOND = 1e-6

Jumps = list[tuple[int, float]]  # Each segment whose time is not as its place implies; the items.


class _Step(NamedTuple):
    """From the header before to that of a segment, whose time ends in ``fraction``."""

    segment: int
    items: float
    seconds: float
    rate: float
    fraction: float


class Times:
    """The sink counts time at ``rx_rate`` times its relative rate, which is called the scale here.

    Unless the stream has a rate tag, it writes ``rx_rate`` without that scale.
    """

    def __init__(self, headers: list[Header]) -> None:
        self._steps = [
            _Step(
                number,
                last.size / last.item[2],
                header.time[0] - last.time[0] + (header.time[1] - last.time[1]),
                last.rate,
                header.time[1] % 1,
            )
            for number, (last, header) in enumerate(itertools.pairwise(headers), 1)
            if last.time and header.time and last.rate
        ]
        self._moving = [step for step in self._steps if step.seconds]
        self.untagged = headers[0].time == (0, 0.0)

    def fit(self, scale: float) -> bool:
        """Whether most segments follow each other without a jump."""
        return 2 * len(self.jumps(scale)) < len(self._moving)

    def own_scale(self) -> float | None:
        """The simple fraction that the times fit, if there is one."""
        paces = [s.seconds * s.rate / s.items for s in self._moving if s.seconds > 0]
        if len(paces) < 2 or not 1e-6 < (pace := statistics.median(paces)) < 1e6:
            return None
        simple = float(Fraction(max(pace, 1 / pace)).limit_denominator(64))
        scale = 1 / simple if pace > 1 else simple
        return scale if self.fit(scale) else None

    def jumps(self, scale: float) -> Jumps:
        """Only a radio's time tag is news. Otherwise the sink counts on from the last header or,
        when another tag begins the segment, repeats its time, and from then on lags behind."""
        errors = [step.seconds * step.rate * scale - step.items for step in self._steps]
        jumps, lag, tick = [], 0.0, self._tick(errors, scale)
        for step, error in zip(self._steps, errors, strict=True):
            doubt = max(tick * step.rate * scale, _JITTER)
            if not step.seconds:
                lag += step.items
            elif abs(error) <= _JITTER:
                continue
            elif abs(error - lag) <= doubt:
                lag = 0.0
            elif abs(error) > doubt:
                jumps.append((step.segment, error - lag))
                lag = 0.0
        return jumps

    def _tick(self, errors: list[float], scale: float) -> float:
        """By how many seconds rounding can have changed a step: just under one unit of the times.

        Exact times can be round too, as those of timed bursts are. So a unit above a microsecond
        counts only if some step is short by less than that, which no loss explains.
        """
        pairs = list(zip(self._steps, errors, strict=True))
        news = [step for step, error in pairs if step.seconds and abs(error) > _JITTER]
        # Between rounded tags the sink counts exactly. A few tags may be round by chance.
        fractions = [step.fraction for step in (news if len(news) > 3 else self._steps)]
        short = min(
            (-error / (step.rate * scale) for step, error in pairs if error < -_JITTER),
            default=math.inf,
        )

        def divides(unit: float, slack: float) -> bool:
            return all(abs(math.remainder(each, unit)) <= slack for each in fractions)

        binary = next((unit for unit in _BINARY_TICKS if divides(unit, 0)), 0.0)
        for unit in _DECIMAL_TICKS:
            likely = unit <= _MICROSECOND or short < 0.9999 * unit
            if likely and unit > 2 * binary and divides(unit, binary / 2 + 1e-12):
                return 0.9999 * unit + binary
        return 1.0001 * binary
