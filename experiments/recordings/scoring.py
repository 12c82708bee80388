"""The counts of an evaluation's systems on one recording."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ncma_torch.errors import InputError
from ncma_torch.experiments import pipeline
from ncma_torch.experiments.counting.results import Result
from ncma_torch.experiments.counting.signal_report import SignalReport
from ncma_torch.experiments.counting.slot_log import SlotLog
from ncma_torch.experiments.pipeline import Counter
from ncma_torch.experiments.recordings.evaluation_config import EvaluationConfig
from ncma_torch.experiments.recordings.takes import Take, mark
from ncma_torch.experiments.seeds import seeded
from ncma_torch.experiments.settings.devices import open_device
from ncma_torch.experiments.settings.ranges import MAX_POINTS
from ncma_torch.experiments.settings.systems import System
from ncma_torch.experiments.sources.batch import SlotBatch
from ncma_torch.experiments.sources.notes import capture_notes
from ncma_torch.experiments.sources.scanning import Progress

_FEW_FRAMES = 10


def score(
    take: Take, systems: list[System], config: EvaluationConfig, progress: Progress
) -> Result:
    """One recording's points, their totals, and notes."""
    source, choices = take.source, antenna_choices(take, config)
    capture, device, levels = source.capture, open_device(config.device), config.snr or (None,)
    source.survey(device)
    lengths, efficiency = capture.sent.message_packets, source.packets * capture.sent.efficiency
    sent, points, totals = config.repeats * len(source.starts) * source.packets, [], []
    own = [mark(capture.recording)] if config.snr and not config.shared_noise else []
    done = 0

    def reported(batches: Iterator[SlotBatch]) -> Iterator[SlotBatch]:
        nonlocal done
        for batch in batches:
            yield batch
            progress(done := done + batch.sent, len(levels) * len(choices) * sent)

    for snr in levels if sent else ():
        pooled = [Counter(system, efficiency) for system in systems]
        snr_db = None if snr is None else [snr] * capture.users
        labels: dict[str, Any] = {"recording": take.name, "group": take.group, "snr_db": snr_db}
        for channels in choices:
            report = SignalReport(capture.sample_rate)
            macs = ((s, config.mac_decoder(s.receiver.scheme, lengths)) for s in systems)
            counters = [
                Counter(s, efficiency, mac, config.window, SlotLog(source.starts, source.packets))
                for s, mac in macs
            ]
            generator = seeded(config.seed, snr, channels, *own, device=device)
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
            "which is too few for narrow intervals, and too few for MAC bridging to add much."
        )
    notes = [note.replace(capture.recording.name, take.name) for note in notes]
    return Result(config={}, points=points, totals=totals, notes=notes)


def antenna_choices(take: Take, config: EvaluationConfig) -> list[tuple[int, ...]]:
    recording = take.source.capture.recording
    channels = take.pick or tuple(range(recording.channels))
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
