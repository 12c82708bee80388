"""The tables of each system's paired difference from a baseline, and of its gain in dB."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ncma_torch.cli.labels import heads, labels, span, telling
from ncma_torch.cli.output import note, print_table

if TYPE_CHECKING:
    from ncma_torch.experiments.counting.results import Gain, Point, Result


def print_comparison(points: Sequence["Point"], result: "Result") -> None:
    """The differences of these points, and the result's gains, if it has a baseline."""
    print_differences(points, result)
    for measure in dict.fromkeys(gain.measure for gain in result.gains):
        _print_gains([gain for gain in result.gains if gain.measure == measure])


def print_differences(points: Sequence["Point"], result: "Result") -> None:
    baseline, compared = result.config.get("baseline"), [p for p in points if p.difference]
    alone = [p.system for p in points if not p.difference and baseline not in (None, p.system)]
    if alone:
        note(
            f"{len(alone):,} row(s) of {', '.join(dict.fromkeys(alone)):.200} have no difference, "
            f"as {baseline} has no row for their case and level."
        )
    if not compared:
        return
    shown = telling(points, result.config)
    measures = list({measure: None for point in compared for measure in point.difference or ()})
    cells = [_differences(compared, measure) for measure in measures]
    rows = (
        [
            *labels(point, shown),
            *(cell for pair in pairs for cell in pair),
            point.difference_rests_on or "",
        ]
        for point, *pairs in zip(compared, *cells, strict=True)
    )
    names = [name for measure in measures for name in (measure.replace("per", "PER"), "")]
    main = result.config.get("stage") or "phy"
    minor = sorted((m for m in measures if m != main), key=lambda measure: measure == "phy")
    print_table(
        f"Paired difference from {baseline} in packets per slot, with 95% intervals",
        [*heads(shown), *names, "Rests on"],
        rows,
        [[len(shown) + 2 * measures.index(measure) + i for i in (0, 1)] for measure in minor],
    )


def _differences(points: Sequence["Point"], measure: str) -> list[tuple[str, str]]:
    """With three decimals, or as many more as the narrowest interval needs."""
    known = [
        (values[measure], spans[measure]) if measure in values else None
        for values, spans in ((p.difference or {}, p.difference_interval or {}) for p in points)
    ]
    widths = [high - low for _, (low, high) in filter(None, known) if high > low]
    format = f"+z.{min(max(3, -math.floor(math.log10(min(widths, default=1)))), 7)}f"
    return [(f"{each[0]:{format}}", span(each[1], format)) if each else ("", "") for each in known]


def _print_gains(gains: Sequence["Gain"]) -> None:
    shown = [key for key in ("group", "case") if any(getattr(gain, key) for gain in gains)]
    if len({(gain.group, gain.case, gain.system) for gain in gains}) < len(gains):
        kinds = "scheme", "code", "packet_bytes"
        shown += [key for key in kinds if len({getattr(gain, key) for gain in gains}) > 1]
    shown.append("system")
    first, panels = gains[0], [labels(gain, shown[:-1]) for gain in gains]
    gains = sorted(gains, key=lambda gain: panels.index(labels(gain, shown[:-1])))
    target = f"{first.at:g} packets per slot ({first.measure})"
    target = f"a PER of {first.at:g}" if first.measure == "per" else target
    print_table(
        f"Gain over {first.baseline} at {target}, with 95% intervals",
        [*heads(shown), "dB", "", "Rests on"],
        (
            [*labels(gain, shown), "none"]
            if gain.gain_db is None
            else [
                *labels(gain, shown),
                f"{gain.gain_db:+z.2f}",
                span(gain.interval, "+z.2f"),
                gain.rests_on or "",
            ]
            for gain in gains
        ),
    )
    for gain in gains:
        if gain.note:
            note(f"Gain of {', '.join(labels(gain, shown))}: {gain.note}.")
