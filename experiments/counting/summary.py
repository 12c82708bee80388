"""What is worked out once all slots are counted: pooled rows, differences, gains and notes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ncma_torch.experiments.counting.comparing import Comparison, goal
from ncma_torch.experiments.counting.intervals import FEWEST
from ncma_torch.experiments.counting.outcome_table import outcome_notes
from ncma_torch.experiments.counting.pooling import Pool, grouped, kind, originals, pools_of
from ncma_torch.experiments.counting.records import Point

if TYPE_CHECKING:
    from ncma_torch.experiments.counting.results import Result

_NAMED = 4


def swept(config: dict[str, Any]) -> str:
    """The setting that gave a result's levels: ``ebn0`` or ``snr``."""
    parts = [config, *(config.get("systems") or ()), *(config.get("cases") or ())]
    return "ebn0" if any(part.get("ebn0") for part in parts) else "snr"


def comparison(result: "Result") -> Comparison:
    """Of a sweep's points, or of the rows that are pooled over recordings."""
    pools = pools_of(result.points, result.totals)
    return Comparison(pools or _each([p for p in result.points if p.slots]), swept(result.config))


def summarised(result: "Result") -> "Result":
    """With its pooled rows and their notes, and what its config asks of a ``baseline``."""
    config, points, whole = result.config, result.points, comparison(result)
    baseline = config.get("baseline") if config.get("baseline") in whole.systems else None
    pooled = whole.against(baseline) if any(p.recording for p in points) else []
    stage = config.get("stage") or "phy"
    gains = [
        gain
        for throughput, per in ((config.get("at_throughput"), None), (None, config.get("at_per")))
        for system in whole.systems
        if baseline and system != baseline and (throughput or per)
        for gain in whole.gains(system, baseline, *goal(throughput, per, stage))
    ]
    choices = grouped((_total(point), point) for point in points)
    totals = [Pool(total, {total.recording: choices[_total(total)]}) for total in result.totals]
    notes = [*result.notes, *_pool_notes(points, pooled), *outcome_notes(points)]
    changes = {
        "points": Comparison(_each(points), whole.swept).against(baseline),
        "totals": Comparison(totals, whole.swept).against(baseline),
        "notes": [*result.notes, *(note for note in notes if note not in result.notes)],
    }
    return result.model_copy(update=changes | {"pooled_points": pooled, "gains": gains})


def _each(points: Sequence[Point]) -> list[Pool]:
    return [Pool(point, {point.recording: [point]}) for point in points]


def _total(point: Point) -> tuple[Any, ...]:
    return point.recording, point.system, tuple(point.snr_db or ())


def _pool_notes(points: Sequence[Point], pooled: Sequence[Point]) -> list[str]:
    first, notes = originals([point for point in points if point.slots]), []
    if len(first) < 2:
        return []
    panels = grouped(((point.group, kind(point)), point) for point in pooled)
    for group, kinds in grouped((group, rows[0]) for (group, _), rows in panels.items()).items():
        if len(kinds) > 1:
            names = [f"{p.recordings} of {_kind_name(p)}" for p in kinds]
            notes.append(
                f"The recordings{f' of {group}' * bool(group)} differ in scheme, code or packet "
                f"size, so each kind is pooled by itself: {_listed(names)}."
            )
    if copies := [f"{name} as {other}" for name, other in first.items() if name != other]:
        notes.append(
            "Some recordings give the very same figures as others, so they seem to be copies, and "
            f"narrow no interval: {_listed(copies)}."
        )
    few = {
        rows[0].group or ("all" if len(panels) == 1 else _kind_name(rows[0])): rows[0].rests_on
        for rows in panels.values()
        if rows[0].too_few or "1 recording" in (rows[0].rests_on or "").partition(" of ")[2]
    }
    if few:
        names = [f"{name} ({text.removesuffix(', too few')})" for name, text in few.items() if text]
        notes.append(
            f"Fewer than {FEWEST} recordings are too few to show how recordings differ. The "
            "interval of two or three is very wide, and that of one holds for that recording "
            f"alone: {_listed(names)}."
        )
    if len({point.ber is None for point in points if point.slots}) > 1:
        notes.append("A pooled bit error rate holds only the recordings whose truth is known.")
    return notes


def _kind_name(point: Point) -> str:
    size = f"{point.packet_bytes} bytes" if point.packet_bytes else None
    return ", ".join(filter(None, [point.scheme, point.code, size]))


def _listed(names: list[str]) -> str:
    return "; ".join(names[:_NAMED]) + f"; and {len(names) - _NAMED:,} more" * (len(names) > _NAMED)
