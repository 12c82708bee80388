"""How a curve looks: colour and marker name its receiver, and size and dashes keep it in view."""

import zlib
from collections import Counter
from typing import Any

Style = dict[str, Any]

_RECEIVERS = {
    "ncma": ("#1f77b4", "o"),
    "sic": ("#d62728", "s"),
    "mmse-sic": ("#ff7f0e", "^"),
    "iterative": ("#2ca02c", "D"),
    "learned": ("#e377c2", "p"),
    "learned-iterative": ("#9467bd", "h"),
    "exact": ("#17becf", "8"),
    "zf": ("#8c564b", "<"),
    "lmmse": ("#bcbd22", ">"),
    "untrained": ("#c49c94", "d"),
    "perfect": ("#393b79", "*"),
    "interference-free": ("#7f7f7f", "+"),
    "limit": ("#000000", "x"),
    "tdma": ("#8c6d31", "1"),
    "tdma-best": ("#ad494a", "2"),
}
_SPARE_COLORS = "#006d6f", "#c2185b", "#b8860b", "#00a0b0", "#555555", "#5f8fa8", "#800000"
_SPARE_MARKERS, _MORE_MARKERS = "PXH", "v*s^D<>o"
_DASHES = "-", (0, (5, 2)), (0, (1, 1.5)), (0, (5, 1.5, 1, 1.5)), (0, (2.5, 2.5))


def system_styles(receivers: dict[str, str]) -> dict[str, Style]:
    """For each system, given its receiver. Further systems of a receiver get spare colours.

    After those come the colours of absent receivers, and then all again with other markers.
    """
    looks: dict[str, tuple[str, str]] = {}
    absent = tuple(look[0] for name, look in _RECEIVERS.items() if name not in receivers.values())
    for system in sorted(receivers, key=lambda name: name != receivers[name]):
        number = zlib.crc32(system.encode(errors="replace"))
        spare = _SPARE_COLORS[number % len(_SPARE_COLORS) :] + _SPARE_COLORS + absent
        unknown = spare[0], _SPARE_MARKERS[number % len(_SPARE_MARKERS)]
        color, marker = _RECEIVERS.get(receivers[system], unknown)
        uses = Counter(look[0] for look in looks.values())
        color = min((color, *spare), key=uses.__getitem__)
        if uses[color]:
            free = (each for each in _MORE_MARKERS if (color, each) not in looks.values())
            marker = next(free, marker)
        looks[system] = color, marker
    return nested({system: looks[system] for system in receivers})


def user_styles(users: list[str]) -> dict[str, Style]:
    looks = {user: (f"C{i}", "os^D<>ph"[i % 8]) for i, user in enumerate(users)}
    return nested(looks | {"total": ("0.3", "x")})


def nested(looks: dict[str, tuple[str, str]]) -> dict[str, Style]:
    """Open markers that shrink from curve to curve, so that equal curves all show."""
    step = min(3, 8 / max(len(looks) - 1, 1))
    return {
        name: {
            "color": color,
            "marker": marker,
            "markerfacecolor": "none",
            "markersize": 4.5 + step * (len(looks) - 1 - place),
            "linestyle": _DASHES[place % len(_DASHES)],
            "linewidth": 1.3,
        }
        for place, (name, (color, marker)) in enumerate(looks.items())
    }


def side_by_side(styles: dict[str, Style]) -> dict[str, tuple[float, Style]]:
    """Over names, points are not joined. Each curve's shift along x keeps the others in view."""
    step = min(0.16, 0.8 / len(styles))
    return {
        name: (
            step * (place - (len(styles) - 1) / 2),
            style | {"linestyle": "none", "markersize": 5.5},
        )
        for place, (name, style) in enumerate(styles.items())
    }
