"""Comparing receivers on the same recordings."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ncma_torch.experiments.claims import Claim
from ncma_torch.experiments.counting.results import (
    Result,
    merged,
    output_paths,
    pooled_path,
    summarised,
)
from ncma_torch.experiments.progress import reporter
from ncma_torch.experiments.ranks import joined
from ncma_torch.experiments.recordings.evaluation_config import EvaluationConfig
from ncma_torch.experiments.recordings.scoring import antenna_choices, score
from ncma_torch.experiments.recordings.takes import Given, Take, spelt, takes_of
from ncma_torch.experiments.settings.config import PathName
from ncma_torch.experiments.settings.devices import open_device
from ncma_torch.experiments.settings.stored_configs import stored_config
from ncma_torch.experiments.settings.systems import System
from ncma_torch.experiments.settings.weights import trainings_of
from ncma_torch.experiments.sources import cover
from ncma_torch.experiments.sources.leaks import tested_notes
from ncma_torch.experiments.sources.provenance import (
    changed_inputs,
    code_of,
    input_files,
    provenance,
    weights_of,
)
from ncma_torch.experiments.sources.repeated import joined_notes
from ncma_torch.experiments.sources.scanning import Progress


def evaluate(
    recordings: Given | Sequence[Given] | None = None,
    config: PathName | Result | None = None,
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
        recordings: files, folders of SigMF recordings to any depth, open recordings, or a
            `SlotDataset` or a split of one. By default those that the config names.
        config: a YAML file, the name of a shipped one, or a result or its JSON, to run it again.
        output: write `OUTPUT.json` and `OUTPUT.csv`, and of several recordings `OUTPUT.pooled.csv`.
        overwrite: replace those files if they exist.
        alone: do not share the work, although this is one of several ranks.
        progress: True for a bar, or a function that is called with the work done and its total.
        **settings: keys of the config, which go on top of the file's: `receiver` (one or more),
            `antennas` or `pick` to choose channels, `snr`, `repeats` and `seed` to add noise, and
            the sent `bits`. `receiver`, `scheme` and `layout` may be objects, as for `simulate`.
            `weights` may name several models, `group_by` splits the recordings, and `baseline`
            names the system to compare with. `docs/evaluation.md` has the rest.

    Returns:
        A point for each recording, receiver, choice of antennas and SNR, and their `totals`.

    Examples:
        >>> from ncma_torch.experiments import evaluate, synthesize
        >>> take = synthesize([], "take", slots=4, snr="all=20", seed=0).recording
        >>> result = evaluate(take, receiver=["ncma", "sic"])
        >>> {point.receiver: point.packets["phy"] for point in result.points}
        {'ncma': 16, 'sic': 4}
    """
    chosen, given = _settings(recordings, config, settings)
    takes, notes = takes_of(given, chosen)
    chosen = chosen.serving(take.source.capture.scheme for take in takes)
    systems = _systems(takes, chosen)
    chosen.check_comparison([each.name for each in systems[0]], len({*(chosen.snr or ())}))
    described = chosen.model_dump(mode="json")
    described["recordings"] = [text for each in given for text in spelt(each, chosen)]
    shown = reporter(progress, "Evaluating")

    def run(number: int) -> tuple[Result, list[str]]:
        def report(done: int, total: int) -> None:
            if shown is not None:
                shown(1000 * number + 1000 * done // total, 1000 * len(takes))

        take, own = takes[number], systems[number]
        trained = ((s.name, training) for s in own for training in trainings_of(s.receiver))
        scored = score(take, own, chosen, report)
        return scored, [note for each in trained for note in tested_notes(*each, take.source)]

    claim = evaluation_claim(output, overwrite)
    read = [file for take in takes for file in take.files()]
    read += weights_of(system for own in systems for system in own)
    with joined(alone) as ranks, ranks.holding([[claim]]):
        ranks.agree(described | {"recordings": [take.name for take in takes]})
        files, code = ranks.first(lambda: input_files(read)), code_of([chosen.model])
        notes += changed_inputs(chosen._stored, files, code)
        parts = ranks.share(range(len(takes)), run)
        names = [take.name for take in takes]
        seen = joined_notes([(name, part[1]) for name, part in zip(names, parts, strict=True)])
        notes += [*seen, *[cover.NOTE] * any(take.source.bits for take in takes)]
        notes += joined_notes([(n, part[0].notes) for n, part in zip(names, parts, strict=True)])
        if len(takes) > 1:
            empty = (n for n, (part, _) in zip(names, parts, strict=True) if not part.points)
            notes += joined_notes([(n, [f"{n} has no slot, so no row holds it."]) for n in empty])
        result = merged([part.model_copy(update={"notes": []}) for part, _ in parts], described)
        told = provenance(files) | {"inputs": code, "notes": notes}
        result = summarised(result.model_copy(update=told))
        if output is not None:
            ranks.first(lambda: result._write(output, claim))
    for note in seen:
        warnings.warn(note, stacklevel=2)
    return result


def evaluation_claim(output: PathName | None, overwrite: bool) -> Claim:
    return Claim([] if output is None else [*output_paths(output), pooled_path(output)], overwrite)


def _settings(
    recordings: Any, config: PathName | Result | None, settings: dict[str, Any]
) -> tuple[EvaluationConfig, list[Given]]:
    many = isinstance(recordings, Sequence) and not isinstance(recordings, str)
    given = [*recordings] if many else [] if recordings is None else [recordings]
    if config is None and len(given) == 1 and _is_result(given[0]):
        config = given.pop()
    elif recordings is not None and (given or config is None):
        settings = settings | {"recordings": ()}
    chosen = EvaluationConfig.load(config, **settings)
    chosen.check_used()
    if chosen.snr is None and chosen.repeats > 1:
        warnings.warn(
            "repeats (--repeats) draws no noise without --snr, so each slot is counted once; "
            "add --snr, or leave it out",
            stacklevel=3,
        )
        chosen = chosen.model_copy(update={"repeats": 1})
    return chosen, given or [*chosen.recordings]


def _is_result(given: object) -> bool:
    file = isinstance(given, (str, Path)) and Path(given).suffix == ".json"
    return isinstance(given, Result) or (file and stored_config(given) is not None)


def _systems(takes: list[Take], config: EvaluationConfig) -> list[list[System]]:
    """For each recording. Those that hold the same kind of packets share their receivers."""
    device, kinds = open_device(config.device), []
    for take in takes:
        antenna_choices(take, config)
        kinds.append((take.source.capture.scheme, take.source.capture.packet_bytes))
    built = {kind: config.build(*kind, device) for kind in dict.fromkeys(kinds)}
    return [built[kind] for kind in kinds]
