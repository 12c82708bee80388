"""95% confidence intervals of one system's rates.

In a simulation, slots are the independent units. The packets of one slot are not independent, so
throughput and packet error rate get Wilson's interval with as many tries as match the measured
variance. Messages tie slots together, so for `mac` that variance is taken between blocks of 125
slots; below 1,000 slots it is that of `phy`.

Bit errors come in bursts, and get a score interval that allows for those. Without errors, its top
takes each packet that might have been lost as half wrong.

In an evaluation the unit is a frame, with all its choices of antennas and draws of noise.
`pooling.py` has the intervals over several recordings, and `differences.py` those of paired
differences.
"""

import math
from typing import Any

Z = 1.959964
_GUESSING = 0.5  # The share of wrong bits in a packet that is lost outright.
_UNSEEN = 0.05  # So much larger may a burst be than the only one that was seen.

FEWEST = 4  # Units. Fewer say next to nothing of their own spread.


def student(freedom: float) -> float:
    """The 97.5% point of Student's t."""
    from scipy.special import stdtrit

    return float(stdtrit(freedom, 0.975))


def basis(count: int, unit: str, remark: str = "") -> dict[str, Any]:
    """The fields that say what an interval rests on."""
    words = f"{count:,} {unit}{'s' * (count != 1)}", remark, "too few" * (count < FEWEST)
    return {"rests_on": ", ".join(filter(None, words)), "too_few": count < FEWEST}


def wilson(share: float, tries: float, z: float = Z) -> tuple[float, float]:
    """Wilson's interval of a proportion. It has a width even when every try came out alike."""
    if tries <= 0:
        return 0.0, 1.0
    pull = z * z / tries
    centre = (share + pull / 2) / (1 + pull)
    half = math.sqrt(pull * share * (1 - share) + pull * pull / 4) / (1 + pull)
    return max(0.0, min(share, centre - half)), min(1.0, max(share, centre + half))


def mean_interval(mean: float, variance: float, slots: int, most: float) -> tuple[float, float]:
    """Of a mean over slots of a count from 0 to ``most``, given that count's variance per slot.

    This is Wilson's interval with as many tries as would give the same variance. Two more slots
    at the extremes stand for what is too rare to have been seen.
    """
    share = min(mean / most, 1.0)
    spread = share * (1 - share)
    tries = (slots * spread + 1) / (slots * variance / most**2 + 1) * slots
    low, high = wilson(share, tries)
    return low * most, high * most


def burst_interval(share: float, variance: float, units: int, most: float) -> tuple[float, float]:
    """Of the share of wrong bits, which come in bursts, from its variance over slots or frames.

    This is a score interval in which the variance grows with the mean, as it does when bursts get
    more frequent. ``most`` is the share in the worst unit; larger bursts may not have been seen.
    """
    if units < 2:
        return 0.0, max(share, _GUESSING)
    if not share:
        return 0.0, _GUESSING * wilson(0, units)[1]
    square = student(units - 1) ** 2 / units
    variance *= units / (units - 1)
    bursts = units * share * share / (variance + share * share)
    usual, worst = variance / share, most - share + _UNSEEN / bursts**2
    down, up = (
        math.sqrt((square * size / 2) ** 2 + square * variance) + side * square * size / 2
        for side, size in ((-1, usual), (1, worst))
    )
    return max(share - down, 0.0), min(share + up, 1.0)
