"""Results as tables."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ncma_torch.cli.output import print_table

if TYPE_CHECKING:
    from ncma_torch.experiments.counting.results import ErrorRate, Point, ReceivedFile, Signal

_LABELS = {
    "recording": "Recording",
    "case": "Case",
    "system": "System",
    "snr_db": "SNR (dB)",
    "channels": "Channels",
}


def print_throughput(points: Sequence["Point"]) -> None:
    shown, stages = _shown(points), list(points[0].throughput)
    users = list({user: None for point in points for user in point.users})
    last = "phy" if points[0].recording else "mac"  # A short recording completes few messages.
    print_table(
        f"Packets per slot, with 95% intervals; each user's at the {last} stage",
        [*(_LABELS[key] for key in shown), "Slots", *stages, *users],
        (
            [*_labels(p, shown), f"{p.slots:,}"]
            + [
                f"{p.throughput[s]:.2f} [{p.interval[s][0]:.2f}, {p.interval[s][1]:.2f}]"
                for s in stages
            ]
            + [f"{p.users[u].throughput[last]:.2f}" if u in p.users else "" for u in users]
            for p in points
        ),
    )


def print_equations(points: Sequence["Point"]) -> None:
    shown = _shown(points)
    uncoded = any(e.uncoded for point in points for e in point.equations.values())
    print_table(
        "Each equation, before bridging",
        [*(_LABELS[key] for key in shown), "Equation", "Decoded", "Packet error rate"]
        + ["Uncoded bit error rate"] * uncoded,
        (
            [*_labels(point, shown), name, f"{e.total - e.errors:,} of {e.total:,}", _rate(e)]
            + ([_rate(e.uncoded)] if e.uncoded else [])
            for point in points
            for name, e in point.equations.items()
        ),
    )


def print_signals(points: Sequence["Point"]) -> None:
    shown = _shown(points)
    print_table(
        "What the front end measured",
        [
            *(_LABELS[key] for key in shown),
            "User",
            "Slots",
            "Mean SNR (dB)",
            "Effective",
            "Offset (Hz)",
        ],
        (
            [*_labels(point, shown), name, *_signal(user.signal)]
            for point in points
            for name, user in point.users.items()
        ),
    )
    rows = [
        [*_labels(point, shown), str(antenna), f"{snr:.1f}"]
        for point in points
        for snrs in [point.antenna_snr_db or []]
        for antenna, snr in zip(point.channels or range(len(snrs)), snrs, strict=False)
    ]
    if rows:
        labels = (_LABELS[key] for key in shown)
        print_table("All users together", [*labels, "Antenna", "SNR (dB)"], rows)


def _signal(signal: "Signal | None") -> list[str]:
    if signal is None:
        return ["0"]
    levels = f"{signal.snr_db:.1f}", f"{signal.effective_snr_db:.1f}"
    return [f"{signal.slots:,}", *levels, f"{signal.frequency_offset_hz:+,.0f}"]


def print_files(files: Sequence["ReceivedFile"]) -> None:
    rows = []
    for file in files:
        missing = sum(stop - start for start, stop in file.missing)
        fault = f"{missing:,} bytes missing" if missing else "wrong hash"
        fault = "no header" if file.size is None else fault
        state = "whole" if file.complete else f"INCOMPLETE: {fault if file.messages else 'nothing'}"
        rows.append([file.user, file.name or "", f"{file.size or 0:,}", state, file.path or ""])
    if rows:
        print_table("Files", ["User", "Sent as", "Bytes", "State", "Written to"], rows)


def _rate(rate: "ErrorRate") -> str:
    return f"{rate.rate:.3g} [{rate.interval[0]:.2g}, {rate.interval[1]:.2g}]"


def _shown(points: Sequence["Point"]) -> list[str]:
    """The labels that tell the points apart."""
    return [
        key
        for key in _LABELS
        if any(getattr(point, key) != getattr(points[0], key) for point in points)
        or (key == "snr_db" and points[0].snr_db)
    ]


def _labels(point: "Point", keys: list[str]) -> list[str]:
    values = (getattr(point, key) for key in keys)
    return [",".join(f"{n:g}" for n in v) if isinstance(v, list) else v or "" for v in values]
