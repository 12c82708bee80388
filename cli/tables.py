"""Results as tables."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ncma_torch.cli.labels import heads, labels, recorded, span, telling
from ncma_torch.cli.output import print_table

if TYPE_CHECKING:
    from ncma_torch.experiments.counting.results import ErrorRate, Point, ReceivedFile, UserResult

_LEGEND = {
    "mud": "decoded directly, by multiuser decoding",
    "phy": "with those solved from the XORs decoded in the same slot (PHY bridging)",
    "mac": "with those solved across slots, by the erasure code (MAC bridging)",
    "Effective": "the SNR of a flat channel with the same capacity, in dB",
    "Rests on": "the units that the intervals take as independent",
}


def print_throughput(points: Sequence["Point"], config: dict[str, Any] | None = None) -> None:
    """And the error rates, where the points have them."""
    shown = telling(points, config)
    stages = list({stage: None for point in points for stage in point.throughput})
    users = list({user: None for point in points for user in point.users})
    # A short recording completes few messages.
    last = "mac" if not recorded(points[0]) and "mac" in stages else "phy"
    basis = any(p.recordings or p.too_few or _other_unit(p) for p in points)
    columns = [*heads(shown), "Slots"]
    columns += [name for stage in stages for name in (stage, "")]
    columns += ["bit/s/Hz", *users]
    others = [columns.index(stage) for stage in stages if stage != last]
    own = range(len(columns) - len(users), len(columns))
    columns += ["Rests on"] * basis
    rows = []
    for p in points:
        row = [*labels(p, shown), f"{p.slots:,}"]
        for s in stages:
            known = s in p.throughput
            row += [f"{p.throughput[s]:.2f}", span(p.interval[s], ".2f")] if known else ["", ""]
        efficiency = (p.spectral_efficiency or {}).get(last)
        row.append("" if efficiency is None else f"{efficiency:.3f}")
        rates = (p.users[u].throughput.get(last) if u in p.users else None for u in users)
        row += ["" if rate is None else f"{rate:.2f}" for rate in rates]
        rows.append(row + [p.rests_on or ""] * basis)
    title = f"Packets per slot, with 95% intervals; bit/s/Hz and users' shares are for {last}"
    spare = [*([i + 1] for i in others), list(own), [own[0] - 1], [len(shown)]]
    print_table(title, columns, rows, spare + [[i] for i in others], _LEGEND)
    if any(point.per or point.ber for point in points):
        print_table(
            "Error rates after decoding and PHY bridging, with 95% intervals",
            [*heads(shown), "PER", "", "BER", ""],
            ([*labels(p, shown), *_rate(p.per), *_rate(p.ber)] for p in points),
            [[len(shown) + 3], [len(shown) + 1]],
        )


def print_equations(points: Sequence["Point"], config: dict[str, Any] | None = None) -> None:
    shown = telling(points, config)
    uncoded = any(e.uncoded for point in points for e in point.equations.values())
    print_table(
        "Each equation, before bridging",
        [*heads(shown), "Equation", "Decoded", "PER", ""] + ["Uncoded BER", ""] * uncoded,
        (
            [*labels(point, shown), name, f"{e.total - e.errors:,} of {e.total:,}", *_rate(e)]
            + _rate(e.uncoded) * uncoded
            for point in points
            for name, e in point.equations.items()
        ),
        [[len(shown) + i] for i in [5] * uncoded + [3, 1]],
    )


def print_signals(points: Sequence["Point"]) -> None:
    shown = telling(points)
    if len({point.system for point in points}) == 1:
        shown.remove("system")
    print_table(
        "What the front end measured",
        [
            *heads(shown),
            "User",
            "Slots",
            "Mean SNR (dB)",
            "Effective",
            "CFO (Hz)",
            "Doppler (Hz)",
            "Delay spread (ns)",
        ],
        (
            [*labels(point, shown), name, *_signal(user)]
            for point in points
            for name, user in point.users.items()
        ),
        [[len(shown) + 6], [len(shown) + 3]],
        _LEGEND,
    )
    rows = [
        [*labels(point, shown), str(antenna), f"{snr:.1f}"]
        for point in points
        for snrs in [point.antenna_snr_db or []]
        for antenna, snr in zip(point.channels or range(len(snrs)), snrs, strict=False)
    ]
    if rows:
        print_table("SNR of all users together", [*heads(shown), "Antenna", "SNR (dB)"], rows)


def _other_unit(point: "Point") -> bool:
    """Whether its interval rests on something else than the slots that its row shows."""
    return point.rests_on not in (None, f"{point.slots:,} slots")


def _signal(user: "UserResult") -> list[str]:
    if (signal := user.signal) is None:
        return ["0"]
    levels = f"{signal.snr_db:.1f}", f"{signal.effective_snr_db:.1f}"
    spreads = ("" if n is None else f"{n:,.0f}" for n in (user.doppler_hz, user.delay_spread_ns))
    return [f"{signal.slots:,}", *levels, f"{signal.frequency_offset_hz:+z,.0f}", *spreads]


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


def _rate(rate: "ErrorRate | None") -> list[str]:
    return ["", ""] if rate is None else [f"{rate.rate:.3g}", span(rate.interval, ".2g")]
