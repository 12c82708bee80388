"""Warning of training data that come back as validation or test data.

A file of weights keeps a fingerprint of the recorded slots that it was trained and validated on.
They are recognised in a copy under another name, scale or sample format, and in a recording that
was simulated from the same seed. A short piece from the middle of a recording is missed, and so is
a copy of its other antennas.
"""

import contextlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pydantic
import torch

from ncma_torch.errors import printable
from ncma_torch.experiments.sources.fingerprints import (
    Fingerprint,
    fingerprint,
    fingerprints,
    seed_of,
)
from ncma_torch.experiments.sources.matching import Known
from ncma_torch.experiments.sources.recorded import LabelledCapture

KEY = "data"  # In the ``training`` of a file of weights.

_NAMED = 3


def data_record(
    training: Sequence[LabelledCapture],
    validation: Sequence[LabelledCapture],
    earlier: Mapping[str, Any] | None = None,
) -> list[dict[str, Any]]:
    """What goes under ``KEY``. ``earlier`` is the ``training`` of the weights to start from."""
    found = [*fingerprints(training, "trained"), *fingerprints(validation, "validated")]
    found += [each for each in _stored(earlier or {}) if each not in found]
    return [each.model_dump(exclude_none=True) for each in found]


def validation_notes(
    training: Sequence[LabelledCapture],
    validation: Sequence[LabelledCapture],
    earlier: Mapping[str, Any] | None = None,
) -> list[str]:
    """A note on each recording of the validation whose slots are, or were, trained on."""
    known = [each for source in training if (each := fingerprint(source, "trained"))]
    known += [each for each in _stored(earlier or {}) if each.use == "trained"]
    table = Known(known)
    notes = (_note(source, table, "the model is", "Validation") for source in validation)
    return [note for note in notes if note]


def tested_notes(name: str, training: Mapping[str, Any], source: LabelledCapture) -> list[str]:
    """A note if the system ``name``, by the ``training`` of its weights, saw these slots."""
    if KEY not in training:
        return _named_notes(name, training.get("config"), source)
    note = _note(source, Known(_stored(training)), f"{name} was", "This result")
    return [note] if note else []


def _stored(training: Mapping[str, Any]) -> list[Fingerprint]:
    """Whatever else a file holds there is no reason to refuse its weights."""
    found, entries = [], training.get(KEY)
    for entry in entries if isinstance(entries, list) else ():
        with contextlib.suppress(pydantic.ValidationError):
            found.append(Fingerprint.model_validate(entry))
    return found


def _note(source: LabelledCapture, known: Known, who: str, what: str) -> str:
    capture, starts = source.capture, source.survey().start
    starts = capture.signal.in_signal(starts[source.owns(starts)])
    shared, parts, others = torch.zeros_like(starts, dtype=torch.bool), [], False
    for place, offset, same in known.matches(source):
        each = known.fingerprints[place]
        if (held := each.holds(starts + offset)).any():
            shared |= held
            why = "the same samples" if same else f"simulated from the same seed, {each.seed}"
            parts.append(f"{each.use} on {each.name:.200} ({why:.80})")
            others |= not same or each.name != str(capture.recording.path)
    if not parts:
        return ""
    parts = list(dict.fromkeys(parts))
    more = f" and {len(parts) - _NAMED:,} more" * (len(parts) > _NAMED)
    remedy = "use other recordings, or the other part of one split"
    radio = capture.recording.metadata.get("global", {}).get("core:hw")
    if others and (seed_of(capture) or radio == "simulated"):
        remedy += ", and give each simulated recording a --seed of its own"
    return printable(
        f"{capture.recording.path} is not new data: {who} {', and '.join(parts[:_NAMED])}{more}, "
        f"which covers at least {int(shared.sum()):,} of its {len(starts):,} slot(s). {what} may "
        f"flatter the model; {remedy}."
    )


def _named_notes(name: str, config: object, source: LabelledCapture) -> list[str]:
    """Weights from before there were fingerprints tell only the names of their recordings."""
    path = source.capture.recording.path
    own = path.resolve()
    for key, use in (("recordings", "trained"), ("validation", "validated")):
        given = config.get(key) if isinstance(config, dict) else None
        for text in given if isinstance(given, list) else ():
            with contextlib.suppress(OSError, RuntimeError, TypeError, ValueError):
                named = Path(text).resolve()
                if named in (own.parent, own, own.with_suffix(""), own.with_suffix(".sigmf-data")):
                    note = (
                        f"{path} may not be new data: {name} was {use} on {text}, if that name "
                        "still means the same file. This result may flatter the model; use other "
                        "recordings."
                    )
                    return [printable(note)]
    return []
