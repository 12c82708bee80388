"""The columns that name the rows of a table."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ncma_torch.experiments.counting.results import Point

_HEADS = {
    "group": "Group",
    "recording": "Recording",
    "case": "Case",
    "scheme": "Scheme",
    "code": "Code",
    "packet_bytes": "Bytes",
    "system": "System",
    "snr_db": "SNR (dB)",
    "ebn0_db": "Eb/N0 (dB)",
    "noise": "Signal/added noise (dB)",
    "channels": "Channels",
}


def recorded(point: "Point") -> bool:
    return bool(point.recording or point.recordings)


def telling(points: Sequence["Point"], config: dict[str, Any] | None = None) -> list[str]:
    """The system, its group and level, and the other labels that tell the points apart."""
    from ncma_torch.experiments.counting.results import swept

    first = points[0]
    keys = ["recording", "case", "channels"]
    keys += ["scheme", "code", "packet_bytes"] * bool(first.recordings)  # They are pooled apart.
    wanted = {key for key in keys if len({_label(point, key) for point in points}) > 1}
    wanted |= {"system"} | ({"group"} if first.group is not None else set())
    if first.snr_db:
        wanted.add("noise" if recorded(first) else f"{swept(config or {})}_db")
    return [key for key in _HEADS if key in wanted]


def heads(keys: list[str]) -> list[str]:
    return [_HEADS[key] for key in keys]


def labels(row: Any, keys: list[str]) -> list[str]:
    return [_label(row, key) for key in keys]


def span(interval: tuple[float | None, float | None], format: str) -> str:
    """An end that is None is open."""
    low, high = (
        open if end is None else f"{end:{format}}"
        for end, open in zip(interval, ("-inf", "+inf"), strict=True)
    )
    return f"[{low}, {high}]"


def _label(row: Any, key: str) -> str:
    value = (row.snr_db or [])[:1] if key == "noise" else getattr(row, key)
    if isinstance(value, list):
        return ",".join(f"{round(n, 2):g}" for n in value)
    return "" if value is None else str(value)
