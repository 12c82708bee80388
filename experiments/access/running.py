"""Random access, then grouping, as one job."""

import math
from collections import Counter
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from ncma_torch.experiments.access.cell import compare_plans
from ncma_torch.experiments.access.config import AccessConfig
from ncma_torch.experiments.access.results import AccessResult, Contention, Example, Mean, Round
from ncma_torch.experiments.claims import Claim
from ncma_torch.experiments.counting.intervals import Z, wilson
from ncma_torch.experiments.counting.results import ErrorRate, output_paths
from ncma_torch.experiments.progress import reporter
from ncma_torch.experiments.seeds import seeded
from ncma_torch.experiments.settings.config import PathName
from ncma_torch.mac.preambles import detection_threshold

_CHUNK_SAMPLES = 1 << 22
_MEANS = ("delay_slots", "attempts", "snr_error_db", "snr_absolute_error_db")


def simulate_access(
    config: AccessConfig | PathName | None = None,
    *,
    progress: Callable[[int, int], object] | bool | None = None,
    output: PathName | None = None,
    overwrite: bool = False,
    **settings: Any,
) -> AccessResult:
    """Measure contention over many trials, then admit, group and serve the users of one more.

    Args:
        config: settings, a YAML file or the name of a shipped one.
        progress: True for a bar, or a function that is called with the work done and its total.
        output: write `OUTPUT.json`.
        overwrite: replace that file if it exists.
        **settings: keys of the config, which go on top: `snr` (dB, one for each user), `channel`,
            `antennas`, `trials`, `slots` and `seed`. `docs/access.md` has the rest.

    Returns:
        `contention` over the trials, the one more as `example`, and its `plans`: `grouped`,
            `tdma`, `sic` and `mmse-sic`, if anyone was admitted.

    Examples:
        >>> from ncma_torch.experiments import simulate_access
        >>> plans = simulate_access(snr=[12, 12, 12], trials=2, slots=100, seed=0).plans
        >>> round(plans["grouped"].throughput), round(plans["tdma"].throughput)
        (8, 4)
    """
    if isinstance(config, AccessConfig):
        settings = config.model_dump() | {k: v for k, v in settings.items() if v is not None}
        config = None
    chosen = AccessConfig.load(config, **settings)
    with Claim([] if output is None else output_paths(output)[:1], overwrite) as claim:
        result = _run(chosen, reporter(progress, "Simulating groups"))
        if output is not None:
            result._write(output, claim)
    return result


def _run(settings: AccessConfig, progress: Callable[[int, int], object] | None) -> AccessResult:
    contention, example = measure_contention(settings), _example(settings)
    estimates = {u: snr for u, snr in enumerate(example.estimated_snr_db) if snr is not None}
    notes = []
    if failed := contention.rates["not_admitted"].errors + len(settings.snr) - len(estimates):
        notes.append(
            f"Users never admitted, over all trials: {failed:,}. Delay and throughput leave them "
            "out. Raise max_rounds, or in a crowded cell lower persistence."
        )
    # Later keys stand only where they are used, so that a stored config stays equal.
    later = "list_size", "code", "packet_bytes", "layout"
    unused = {key for key in later if getattr(settings, key) == getattr(AccessConfig.load(), key)}
    return AccessResult(
        config=settings.model_dump(mode="json", exclude=unused),
        contention=contention,
        example=example,
        plans=compare_plans(settings, estimates, progress),
        notes=notes,
    )


def measure_contention(config: AccessConfig) -> Contention:
    """Detection, collisions and delay, with every preamble picked at random."""
    procedure, snr = config.procedure(), torch.tensor(config.snr)
    size = config.length * max(len(snr) * config.antennas, config.max_rounds)
    chunk = max(_CHUNK_SAMPLES // size, 1)
    errors: Counter[str] = Counter()
    totals: Counter[str] = Counter()
    sums, admitted = [], []

    def count(name: str, events: Tensor, among: Tensor) -> None:
        errors[name] += int((events & among).sum())
        totals[name] += int(among.sum())

    for start in range(0, config.trials, chunk):
        trials = min(chunk, config.trials - start)
        outcome = procedure(snr.expand(trials, -1), generator=seeded(config.seed, "access", start))
        first = outcome.rounds[0]
        waiting = torch.ones_like(outcome.admitted)
        count("first_round_collision", first.collided, waiting)
        count("not_admitted", ~outcome.admitted, waiting)
        for now in outcome.rounds:
            live = waiting.any(-1, keepdim=True)
            count("false_alarm", now.detected, live & (now.senders == 0))
            count("missed_preamble", ~now.detected, now.senders > 0)
            heard = now.detected.gather(1, now.picks.clamp(min=0)) & (now.picks >= 0)
            count("lost_request", ~now.admitted, heard & ~now.collided)
            waiting = waiting & ~now.admitted
        error = outcome.snr_db - snr
        values = torch.stack([outcome.delay, outcome.attempts, error, error.abs()]).double()
        sums.append(values.where(outcome.admitted, 0).sum(-1))
        admitted.append(outcome.admitted.sum(-1))

    users = torch.cat(admitted)
    rates = {name: _rate(errors[name], total) for name, total in totals.items()}
    rows = zip(_MEANS, torch.cat(sums, 1), strict=True)
    means = {name: _mean(row, users) for name, row in rows if users.any()}
    # A poll and its reply take two slots, and a user is equally likely anywhere in the list.
    return Contention(rates=rates, means=means, polling_slots=config.population + 1)


def _rate(errors: int, total: int) -> ErrorRate:
    rate = errors / max(total, 1)
    return ErrorRate(errors=errors, total=total, rate=rate, interval=wilson(rate, total))


def _mean(sums: Tensor, users: Tensor) -> Mean:
    """From each trial's sum and number of users, since users of one trial are not independent."""
    count, trials = int(users.sum()), len(users)
    mean = float(sums.sum()) / count
    if trials < 2:
        return Mean(mean=mean, count=count, interval=None)
    half = Z * math.sqrt(trials) * float((sums - mean * users).std()) / count
    return Mean(mean=mean, count=count, interval=(mean - half, mean + half))


def _example(config: AccessConfig) -> Example:
    spacing = config.spacing
    outcome = config.procedure()(
        torch.tensor([config.snr]),
        generator=seeded(config.seed, "example"),
        first_picks=torch.tensor(config.shifts) // spacing if config.shifts else None,
    )
    rounds = [
        Round(
            shifts=[pick * spacing if pick >= 0 else None for pick in now.picks[0].tolist()],
            detected=(now.detected.nonzero()[:, 1] * spacing).tolist(),
            collided=((now.senders > 1).nonzero()[:, 1] * spacing).tolist(),
            admitted=now.admitted.nonzero()[:, 1].tolist(),
            slots=int(now.slots),
        )
        for now in outcome.rounds
    ]
    return Example(
        rounds=rounds,
        estimated_snr_db=[None if math.isnan(v) else v for v in outcome.snr_db[0].tolist()],
        correlation=outcome.rounds[0].profile[0].tolist(),
        threshold=detection_threshold(config.false_alarm, spacing, config.antennas),
    )
