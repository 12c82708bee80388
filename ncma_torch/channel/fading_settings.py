"""The names and settings of fading channels, as in ``tdl-c,doppler_hz=0/300/300``."""

import math
from collections.abc import Mapping
from typing import Any

from ncma_torch._checks import plain
from ncma_torch._spelling import check_keys, name_and_changes, spelt
from ncma_torch.channel import tdl
from ncma_torch.errors import InputError, unknown_choice

CHANNELS = ("balanced", "rayleigh", "multipath", "awgn", *tdl.TDL)
_RANGES = {"delay_spread_ns": (0, 1e6), "doppler_hz": (0, 1e6), "sample_rate": (1e-3, 1e12)}


def read_settings(text: str, *arguments: object) -> tuple[str, dict[str, Any]]:
    """The name, and the values that are set. ``Fading``'s keyword ``arguments`` go on top."""
    name, changes = name_and_changes(str(text), "balanced")
    if name not in CHANNELS:
        raise unknown_choice("channel", name, CHANNELS)
    if any(key[:1].isdigit() for key in changes):
        raise InputError(
            f"channel {text:.80}: write one value for each user as in doppler_hz=0/300/300"
        )
    check_keys("channel key", changes, _RANGES)
    values: dict[str, Any] = {}
    for key, given in zip(_RANGES, arguments, strict=True):
        if (value := changes.get(key) if given is None else plain(given)) is not None:
            values[key] = _checked(key, value)
    if (doppler := values.get("doppler_hz", 0)) == 0:
        values.pop("doppler_hz", None)
    if name in tdl.TDL:
        values.setdefault("delay_spread_ns", tdl.NOMINAL_SPREAD_NS)
    elif "delay_spread_ns" in values:
        raise InputError(
            f"the channel {name} has fixed delays; delay_spread_ns is for tdl-a to tdl-e"
        )
    if name == "awgn" and any(_each(doppler)):
        raise InputError("the channel awgn does not fade; give doppler_hz to rayleigh instead")
    return name, values


def as_text(name: str, values: Mapping[str, Any]) -> str:
    """What :func:`read_settings` reads. Other keys of ``values`` are left out."""
    lists = {key: _each(values[key]) for key in _RANGES if key in values}
    return spelt(name, {k: "/".join(str(v).removesuffix(".0") for v in lists[k]) for k in lists})


def is_named(channel: object) -> bool:
    """Whether it is a text for `Fading`, and so not a file's name."""
    return isinstance(channel, str) and name_and_changes(channel, "balanced")[0] in CHANNELS


def _checked(key: str, value: Any) -> float | tuple[float, ...]:
    (low, high), several = _RANGES[key], key == "doppler_hz"
    parts = value.split("/") if isinstance(value, str) else value
    try:
        parts = parts if isinstance(parts, (list, tuple)) else [parts]
        numbers = tuple(math.nan if isinstance(part, bool) else float(part) for part in parts)
    except (TypeError, ValueError, OverflowError):
        numbers = ()
    counted = len(numbers) == 1 or (several and numbers)
    if not counted or not all(low <= number <= high for number in numbers):
        each = ", or one for each user as in 0/300/300" if several else ""
        raise InputError(
            f"{key} must be a number from {low:g} to {high:g}{each}, got {value!r:.80}"
        )
    return numbers if len(numbers) > 1 else numbers[0]


def _each(value: float | tuple[float, ...]) -> tuple[float, ...]:
    return value if isinstance(value, tuple) else (value,)
