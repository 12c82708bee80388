"""Comparing receivers on the same recordings."""

import itertools
import math
import warnings
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from ncma_torch.errors import InputError
from ncma_torch.experiments import pipeline
from ncma_torch.experiments.counting.results import Result, merged, output_paths
from ncma_torch.experiments.counting.signal_report import SignalReport
from ncma_torch.experiments.files import check_free
from ncma_torch.experiments.pipeline import Counter
from ncma_torch.experiments.progress import reporter
from ncma_torch.experiments.ranks import joined
from ncma_torch.experiments.seeds import seeded
from ncma_torch.experiments.settings.config import PathName
from ncma_torch.experiments.settings.devices import open_device
from ncma_torch.experiments.settings.ranges import MAX_POINTS, warn_of_slips
from ncma_torch.experiments.settings.reading import LabelledSettings
from ncma_torch.experiments.settings.receivers import ReceiverKeys, System
from ncma_torch.experiments.settings.values import (
    STAGED_PLOTS,
    Antennas,
    Distinct,
    Listed,
    Plot,
    Seed,
    all_levels,
    listed,
)
from ncma_torch.experiments.sources import cover
from ncma_torch.experiments.sources.batch import SlotBatch
from ncma_torch.experiments.sources.captures import Capture
from ncma_torch.experiments.sources.listing import Source, open_captures
from ncma_torch.experiments.sources.notes import capture_notes
from ncma_torch.experiments.sources.recorded import LabelledCapture
from ncma_torch.experiments.sources.scanning import Progress

_FEW_FRAMES = 10


def _levels(value: Any) -> list[float]:
    parts = [str(part) for part in listed(value)]
    levels = all_levels(parts)
    for part in parts:
        warn_of_slips("snr", part)
    return levels


class EvaluationConfig(ReceiverKeys, LabelledSettings):
    folder: ClassVar[str] = "evaluations"

    antennas: Antennas | None = None
    pick: Annotated[tuple[Annotated[int, Field(ge=0)], ...], Listed, Distinct] | None = None
    snr: Annotated[tuple[float, ...], BeforeValidator(_levels)] | None = None
    repeats: Annotated[int, Field(ge=1, le=10_000)] = 1
    seed: Seed = 0
    device: str = "cpu"
    plot: Plot = "total"
    stage: Literal["mud", "phy", "mac"] = "phy"


def evaluate(
    recordings: Source | Sequence[Source],
    config: PathName | None = None,
    *,
    output: PathName | None = None,
    overwrite: bool = False,
    alone: bool = False,
    progress: Progress | bool | None = None,
    **settings: Any,
) -> Result:
    """Run each receiver on every slot, and count what it delivers at all three stages.

    Under `torchrun` the ranks share the recordings, and all return the result.

    Args:
        recordings: files, folders of SigMF recordings, or open recordings.
        config: a YAML file, or the name of a shipped one.
        output: write `OUTPUT.json` and `OUTPUT.csv`.
        overwrite: replace those files if they exist.
        alone: do not share the work, although this is one of several ranks.
        progress: True for a bar, or a function that is called with the work done and its total.
        **settings: keys of the config, which go on top of the file's: `receiver` (one or more),
            `antennas` or `pick` to choose channels, `snr`, `repeats` and `seed` to add noise, and
            the sent `bits`. `receiver`, `scheme` and `layout` may be objects, as for `simulate`.
            `docs/evaluation.md` has the rest.

    Returns:
        A point for each recording, receiver, choice of antennas and SNR, and their `totals`.

    Examples:
        >>> from ncma_torch.experiments import evaluate, synthesize
        >>> take = synthesize([], "take", slots=4, snr="all=20", seed=0).recording
        >>> result = evaluate(take, receiver=["ncma", "sic"])
        >>> {point.receiver: point.packets["phy"] for point in result.points}
        {'ncma': 16, 'sic': 4}
    """
    chosen = EvaluationConfig.load(config, **settings)
    chosen.check_used()
    if chosen.snr is None and chosen.repeats > 1:
        warnings.warn(
            "repeats (--repeats) draws no noise without --snr, so each slot is counted once; "
            "add --snr, or leave it out",
            stacklevel=2,
        )
        chosen = chosen.model_copy(update={"repeats": 1})
    if chosen.plot not in STAGED_PLOTS:
        chosen._unused(f"on the plot {chosen.plot}", "stage")
    device, captures = open_device(chosen.device), open_captures(recordings, chosen)
    chosen = chosen.serving(capture.scheme for capture in captures)
    described = chosen.model_dump(mode="json")
    jobs = [
        (
            LabelledCapture(capture, chosen.bits),
            chosen.build(capture.scheme, capture.packet_bytes, device),
            _choices(capture, chosen),
        )
        for capture in captures
    ]
    shown = reporter(progress, "Evaluating")

    def run(number: int) -> Result:
        def report(done: int, total: int) -> None:
            if shown is not None:
                shown(1000 * number + 1000 * done // total, 1000 * len(jobs))

        return _run(*jobs[number], chosen, report)

    paths = [] if output is None else output_paths(output)
    with joined(alone) as ranks:
        ranks.agree(described | {"recordings": [job[0].capture.recording.name for job in jobs]})
        ranks.first(lambda: list(map(check_free, paths, [overwrite] * len(paths))))
        result = merged(ranks.share(range(len(jobs)), run), described)
        result.notes[:0] = [cover.NOTE] * any(source.bits for source, *_ in jobs)
        if output is not None:
            ranks.first(lambda: result.save(output, overwrite))
    return result


def _run(
    source: LabelledCapture,
    systems: list[System],
    choices: list[tuple[int, ...]],
    config: EvaluationConfig,
    progress: Progress,
) -> Result:
    """One recording's points, their totals, and notes."""
    capture, device, levels = source.capture, open_device(config.device), config.snr or (None,)
    source.survey(device)
    lengths, efficiency = capture.sent.message_packets, source.packets * capture.sent.efficiency
    sent, points, totals = config.repeats * len(source.starts) * source.packets, [], []
    done = 0

    def reported(batches: Iterator[SlotBatch]) -> Iterator[SlotBatch]:
        nonlocal done
        for batch in batches:
            yield batch
            progress(done := done + batch.sent, len(levels) * len(choices) * sent)

    for snr in levels if sent else ():
        pooled = [Counter(system, efficiency) for system in systems]
        snr_db = None if snr is None else [snr] * capture.users
        labels: dict[str, Any] = {"recording": capture.recording.name, "snr_db": snr_db}
        for channels in choices:
            report = SignalReport(capture.sample_rate)
            macs = ((s, config.mac_decoder(s.receiver.scheme, lengths)) for s in systems)
            counters = [Counter(s, efficiency, mac, config.window) for s, mac in macs]
            generator = seeded(config.seed, snr, channels, device=device)
            batches = source.batches(channels, snr, config.repeats, generator)
            pipeline.run(reported(batches), counters, report, levels=source.report)
            for counter, total in zip(counters, pooled, strict=True):
                rest = np.arange(counter.tally.slots, sent) // source.packets % len(source.starts)
                counter.miss(rest, (source.bits or source.truth) is not None)
                points.append(counter.point(report=report, channels=channels, **labels))
                total.tally.merge(counter.tally)
        totals += [total.point(sample_rate=capture.sample_rate, **labels) for total in pooled]
    # Noise that was added on purpose explains any loss.
    notes = capture_notes(capture, [] if config.snr else points, source.bits is None)
    notes += source.notes()
    if points and 0 < len(source.starts) < _FEW_FRAMES:
        notes.append(
            f"These figures rest on {len(source.starts)} frame(s) of {capture.recording.name}, "
            "which is too few for narrow intervals, and for mac to differ much from phy."
        )
    return Result(config={}, points=points, totals=totals, notes=notes)


def _choices(capture: Capture, config: EvaluationConfig) -> list[tuple[int, ...]]:
    recording = capture.recording
    channels = config.pick or tuple(range(recording.channels))
    if max(channels) >= recording.channels:
        raise InputError(
            f"--pick has channel {max(channels)}, but {recording.name} has only "
            f"0 to {recording.channels - 1}"
        )
    antennas = config.antennas or len(channels)
    if not 1 <= math.comb(len(channels), antennas) <= MAX_POINTS:
        raise InputError(
            f"--antennas {antennas} of {len(channels)} channels gives "
            f"{math.comb(len(channels), antennas):,} choices, and there must be 1 to "
            f"{MAX_POINTS:,}; change it, or name channels with --pick"
        )
    return list(itertools.combinations(channels, antennas))
