"""The tables of ``ncma evaluate``: pooled rows first, and then those of each recording."""

from statistics import fmean
from typing import TYPE_CHECKING

from ncma_torch.cli.comparison import print_comparison, print_differences
from ncma_torch.cli.labels import heads, labels
from ncma_torch.cli.output import print_table, say, several_recordings
from ncma_torch.cli.tables import print_equations, print_signals, print_throughput

if TYPE_CHECKING:
    from ncma_torch.experiments.counting.results import Point, Result

_IN_FULL, _IN_BRIEF = 16, 100  # At most so many rows, before the pooled ones scroll away.


def print_evaluation(result: "Result", equations: bool) -> None:
    points, totals = result.points, result.totals
    if pools := result.pools() if several_recordings(result) else []:
        count, key = len({point.recording for point in totals}), result.config.get("group_by")
        say(f"Pooled over {count:,} recordings{f', by {key}' if key else ''}:")
        print_throughput(pools)
        print_comparison(pools, result)
        if equations:
            print_equations(pools)
        say("Each recording:")
        if len(totals) > _IN_FULL:
            _print_briefly(totals, result.config.get("stage") or "phy")
            return
    if len(points) == len(totals):
        print_signals([point for point in points if point.system == points[0].system])
    elif len(totals) == 1:
        print_throughput(points)
        say("All choices of antennas together:")
    print_throughput(totals)
    (print_differences if pools else print_comparison)(totals, result)
    if equations or len(totals) == 1:
        print_equations(totals)


def _print_briefly(totals: list["Point"], stage: str) -> None:
    """A row for each recording, and a column for each system."""
    recordings: dict[str | None, dict[str, list[Point]]] = {}
    for point in totals:
        recordings.setdefault(point.recording, {}).setdefault(point.system, []).append(point)
    systems = list({point.system: None for point in totals})
    shown = ["group"] * (totals[0].group is not None) + ["recording"]
    rows = []
    for own in list(recordings.values())[:_IN_BRIEF]:
        first, *_ = next(iter(own.values()))
        rates = ([point.throughput[stage] for point in own.get(name, ())] for name in systems)
        means = [f"{fmean(each):.2f}" if each else "" for each in rates]
        rows.append([*labels(first, shown), f"{first.slots:,}", *means])
    levels = len({tuple((point.snr_db or ())[:1]) for point in totals})
    print_table(
        f"Packets per slot ({stage})" + f", the mean over {levels} levels of noise" * (levels > 1),
        [*heads(shown), "Slots", *systems],
        rows,
        [[len(shown)]],
    )
    if len(recordings) > len(rows):
        say(f"And {len(recordings) - len(rows):,} more recordings.")
    say(f"--output and --json give all {len(totals):,} rows in full, with their intervals.")
