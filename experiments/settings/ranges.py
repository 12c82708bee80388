"""Levels in dB, as numbers and ranges, and the slips that ranges invite."""

import math
import warnings
from typing import Any

from ncma_torch.channel.ideal import MAX_SNR_DB
from ncma_torch.errors import InputError

MAX_POINTS = 1000


def decibels(value: Any) -> list[float]:
    """The values of a number, or of ``start:stop:step`` with the stop included."""
    parts = _numbers(value)
    if len(parts) not in (1, 3):
        raise InputError(
            f"snr holds {value!r:.40}; give dB within ±{MAX_SNR_DB:g}, as 4 or start:stop:step"
        )
    if len(parts) == 1:
        return parts
    if levels := _levels(*parts):
        return levels
    start, stop, step = parts
    example = f"{start:g}:{step:g}:{stop:g}" if _levels(start, step, stop)[1:] else "0:6:2"
    raise InputError(
        f"snr holds {value!r}; a range is start:stop:step, and the step must lead from start to "
        f"stop in under {MAX_POINTS:,} points, as in {example}"
    )


def warn_of_slips(key: str | None, text: str) -> None:
    """If a range seems to be in MATLAB's order, or misses its stop."""
    prefix = "all=" * text.startswith("all=")
    parts = _numbers(text.removeprefix(prefix))
    if len(parts) != 3 or not (levels := _levels(*parts)):
        return
    start, stop, step = parts
    swapped, reached = _levels(start, step, stop), math.isclose(levels[-1], stop, abs_tol=1e-8)
    count = f"only {start:g}" if len(levels) == 1 else f"{len(levels)} points to {levels[-1]:g}"
    said = f"{key} {text} is read as start:stop:step, which gives {count} dB"
    if len(swapped) > len(levels) and (not reached or len(levels) <= 2):
        meant = f"for steps of {stop:g} to {step:g}, write {prefix}{start:g}:{step:g}:{stop:g}"
        warnings.warn(f"{said}; {meant}", stacklevel=2)
    elif not reached:
        further = f"{prefix}{start:g}:{levels[-1] + step:g}:{step:g}"
        warnings.warn(f"{said} and misses {stop:g}; to pass it, write {further}", stacklevel=2)


def _numbers(value: Any) -> list[float]:
    try:
        parts = [float(part) for part in str(value).split(":")]
    except ValueError:
        return []
    return parts if all(abs(part) <= MAX_SNR_DB for part in parts) else []


def _levels(start: float, stop: float, step: float) -> list[float]:
    steps = (stop - start) / step + 1e-9 if step else -1
    count = math.floor(steps) + 1 if 0 <= steps < MAX_POINTS else 0
    return [round(start + i * step, 9) for i in range(count)]
