"""A result's outcomes as a table with a row for each slot."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ncma_torch.errors import InputError
from ncma_torch.experiments.counting.records import Point
from ncma_torch.experiments.counting.slot_log import frames_of, unpacked
from ncma_torch.experiments.frames import frame

if TYPE_CHECKING:
    from pandas import DataFrame

_LABELS = ("system", "case", "group", "recording", "channels", "snr_db", "ebn0_db")
_NAMED = 3


def outcome_table(points: Sequence[Point]) -> "DataFrame":
    import pandas

    if not (known := [point for point in points if point.outcomes]):
        raise InputError(
            "the result holds no outcomes of single slots: it has no points, or an earlier "
            "version made it; run it again with --overwrite"
        )
    for note in outcome_notes(points):
        warnings.warn(note, stacklevel=3)
    tables = [pandas.DataFrame(_columns(point)) for point in known]
    labels = frame({key: getattr(point, key) for key in _LABELS} for point in known)
    owners = np.repeat(np.arange(len(known)), [len(table) for table in tables])
    parts = labels.take(owners).reset_index(drop=True), pandas.concat(tables, ignore_index=True)
    return pandas.concat(parts, axis=1)


def outcome_notes(points: Sequence[Point]) -> list[str]:
    """On the points whose slots are not all in the table."""
    notes, bare = [], [point for point in points if point.outcomes is None]
    if 0 < len(bare) < len(points):
        names = "; ".join(map(_name, bare[:_NAMED])) + "; and others" * (len(bare) > _NAMED)
        notes.append(
            f"An earlier version made {len(bare):,} of the {len(points):,} points ({names}). They "
            "have no outcomes of single slots, so their comparisons are not paired."
        )
    if kept := [p.outcomes.kept for p in points if p.outcomes and p.outcomes.rest]:
        notes.append(
            f"For {len(kept):,} of the {len(points):,} points, the outcomes hold only the first "
            f"{max(kept):,} slots. All figures and comparisons count every slot."
        )
    return notes


def _name(point: Point) -> str:
    level = f"at {','.join(f'{snr:g}' for snr in point.snr_db)} dB" if point.snr_db else None
    return " ".join(filter(None, [point.system, point.case and f"({point.case})", level]))


def _columns(point: Point) -> dict[str, Any]:
    outcomes = point.outcomes
    assert outcomes is not None
    (each, _, starts), users, slots = unpacked(point), len(point.users), np.arange(outcomes.kept)
    each = each[: 4 * users].astype(np.int32)
    bridged, phy, sent, *mac = np.split(each, len(each) // users)
    stages = {"mud": phy - bridged, "phy": phy} | ({"mac": mac[0]} if mac else {}) | {"sent": sent}
    columns: dict[str, Any] = {"slot": slots}
    if outcomes.frames:
        draws, within = np.divmod(slots, outcomes.frames * outcomes.packets)
        columns = {"draw": draws, "slot": within, "frame": frames_of(outcomes, slots)}
    if starts is not None:
        columns["start"] = starts[frames_of(outcomes, slots)]
    columns |= {stage: values.sum(0) for stage, values in stages.items()}
    for place, user in enumerate(point.users):
        columns |= {f"users.{user}.{stage}": values[place] for stage, values in stages.items()}
    return columns
