"""The tables of ``ncma access``."""

from collections.abc import Iterable

from ncma_torch.cli.output import print_table, say
from ncma_torch.experiments.access.results import PLANS, AccessResult

_LABELS = {
    "first_round_collision": "Collided in the first round",
    "not_admitted": "Never admitted",
    "false_alarm": "False alarms",
    "missed_preamble": "Missed preambles",
    "lost_request": "Lost requests",
    "delay_slots": "Access delay (slots)",
    "attempts": "Attempts",
    "snr_error_db": "SNR estimate's bias (dB)",
    "snr_absolute_error_db": "Its absolute error (dB)",
}


def print_access(result: AccessResult) -> None:
    config, contention, example = result.config, result.contention, result.example
    print_table(
        f"Random access: {len(config['snr'])} users, {config['trials']:,} trials, 95% intervals",
        ["Measure", "Count", "Rate or mean"],
        [
            [_LABELS[name], f"{r.errors:,} of {r.total:,}", _figure(r.rate, r.interval)]
            for name, r in contention.rates.items()
        ]
        + [
            [_LABELS[name], f"{m.count:,}", _figure(m.mean, m.interval)]
            for name, m in contention.means.items()
        ],
    )
    say(f"Polling {config['population']:,} devices: {contention.polling_slots:,.0f} slots' delay.")
    print()
    print_table(
        "One cell, round by round",
        ["Round", "Shifts detected", "Collided", "Users admitted", "Slots"],
        (
            [i, _joined(r.detected), _joined(r.collided), _joined(r.admitted), r.slots]
            for i, r in enumerate(example.rounds, 1)
        ),
    )
    if not result.plans:
        say("No user was admitted, so there is nothing to group.")
        return
    print_table(
        f"Its groups, each simulated for {config['slots']:,} slots",
        ["Kind", "Users", "Estimated dB", "Modulations", "Time", "Packets per slot"],
        (
            [
                g.receiver,
                _joined(g.users),
                _joined(f"{example.estimated_snr_db[user]:.1f}" for user in g.users),
                _joined(g.modulations),
                f"{g.share:.0%}",
                _figure(g.throughput, g.interval),
            ]
            for g in result.plans["grouped"].groups
        ),
    )
    print_table(
        "The cell, where each user brings an equal share of time to its group",
        ["Plan", "Packets per slot", "Worst user"],
        (
            [PLANS[name], _figure(plan.throughput, plan.interval), f"{plan.worst_user:.2f}"]
            for name, plan in result.plans.items()
        ),
    )


def _figure(value: float, interval: tuple[float, float] | None) -> str:
    return f"{value:.3g}" + (f" [{interval[0]:.3g}, {interval[1]:.3g}]" if interval else "")


def _joined(values: Iterable[object]) -> str:
    return ", ".join(map(str, values)) or "none"
