"""Finding training data that come back as validation or test data."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pydantic
import torch
from torch import Tensor

from ncma_torch.errors import printable
from ncma_torch.experiments.settings.provenance import DATA
from ncma_torch.experiments.sources.captures import Capture
from ncma_torch.experiments.sources.fingerprints import (
    Fingerprint,
    fingerprint,
    fingerprints,
    seed_of,
)
from ncma_torch.experiments.sources.marks import BITS, differing, marks_at
from ncma_torch.experiments.sources.recorded import LabelledCapture

KEY = DATA  # In the ``training`` of a file of weights.

# Shares of a mark's bits. Unrelated slots differ in a half, and a copy in 8 bits in a fiftieth.
_ALIKE, _ALIKE_ALONE = 0.08, 0.04
_OFFSETS = _FEW = 8
_PAIRS_AT_ONCE = 1 << 22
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
    notes = (_note(source, known, "the model is", "Validation") for source in validation)
    return [note for note in notes if note]


def tested_notes(name: str, training: Mapping[str, Any], source: LabelledCapture) -> list[str]:
    """A note if the system ``name``, by the ``training`` of its weights, saw these slots."""
    if KEY not in training:
        return _named_notes(name, training.get("config"), source)
    note = _note(source, _stored(training), f"{name} was", "This result")
    return [note] if note else []


def families(sources: Sequence[LabelledCapture]) -> list[str]:
    """For each recording a name, which it shares with all that hold the same slots."""
    known = {n: each for n, s in enumerate(sources) if (each := fingerprint(s, "trained", 8))}
    names = [known[n].origin() if n in known else "" for n in range(len(sources))]
    numbers = list(known)
    for number in numbers if len(numbers) > 1 else ():
        others = [n for n in numbers if names[n] != names[number]]
        met = {others[place] for place, *_ in _met(sources[number], [known[n] for n in others])}
        joined = {names[n] for n in (number, *met)}
        names = [min(joined) if name in joined else name for name in names]
    return names


def _stored(training: Mapping[str, Any]) -> list[Fingerprint]:
    """Whatever else a file holds there is no reason to refuse its weights."""
    found, entries = [], training.get(KEY)
    for entry in entries if isinstance(entries, list) else ():
        with contextlib.suppress(pydantic.ValidationError):
            found.append(Fingerprint.model_validate(entry))
    return found


def _note(source: LabelledCapture, known: Sequence[Fingerprint], who: str, what: str) -> str:
    capture, starts = source.capture, source.survey().start
    starts = capture.signal.in_signal(starts[source.owns(starts)])
    shared, parts, others = torch.zeros_like(starts, dtype=torch.bool), [], False
    for place, offset, same in _met(source, known):
        each = known[place]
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


def _met(source: LabelledCapture, known: Sequence[Fingerprint]) -> Iterator[tuple[int, int, bool]]:
    """Each related one's place, how much later a slot starts there, and whether it is a copy."""
    capture = source.capture
    starts = capture.signal.in_signal(source.survey().start)
    if not known or not len(starts):
        return
    if len(starts) <= _FEW:  # A conversion may move a start, and there is no other slot to go by.
        starts = (starts[:, None] + torch.arange(-2, 3)).flatten()
    theirs, seed = [each.bits() for each in known], seed_of(capture)
    nearest = _nearest(capture, starts, torch.cat(theirs))
    shares, slots = (each.split(list(map(len, theirs))) for each in nearest)
    for place, (each, share, slot) in enumerate(zip(known, shares, slots, strict=True)):
        places, drawn = torch.tensor(each.places), seed is not None and seed == each.seed
        offsets = dict.fromkeys((places - slot)[share <= _ALIKE].tolist())
        for offset in list(offsets)[:_OFFSETS]:
            # One slot may be alike by chance, so all that this recording should then hold must be.
            here = places - offset
            inside = (here >= starts[0]) & (here <= starts[-1])
            apart = (marks_at(capture, here[inside]) != theirs[place][inside]).float().mean(1)
            if apart.quantile(0.5) <= (_ALIKE if len(apart) > 2 else _ALIKE_ALONE):
                yield place, offset, not drawn or not apart.any()
                break
        else:
            if drawn:
                yield place, 0, False


def _nearest(capture: Capture, starts: Tensor, marks: Tensor) -> tuple[Tensor, Tensor]:
    """For each mark, how much the most alike of these slots differs from it, and its start."""
    least, where = torch.ones(len(marks)), starts.new_zeros(len(marks))
    for some in starts.split(max(_PAIRS_AT_ONCE // max(len(marks), BITS), 1)):
        share, slot = differing(marks, marks_at(capture, some)).min(1)
        least, where = least.minimum(share), some[slot].where(share < least, where)
    return least, where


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
                        "still means the same. This result may flatter the model; use other "
                        "recordings."
                    )
                    return [printable(note)]
    return []
