"""A recording's fingerprint: a few hundred bytes by which its slots can be recognised later."""

import base64
import hashlib
from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
import pydantic
import torch
from pydantic import Field
from torch import Tensor

from ncma_torch.experiments.sources.captures import Capture
from ncma_torch.experiments.sources.marks import BITS, marks_at
from ncma_torch.experiments.sources.recorded import LabelledCapture

Use = Literal["trained", "validated"]
Place = Annotated[int, Field(gt=-(1 << 60), lt=1 << 60)]

MOST_MARKS = 24
_MARKS, _LEAST_MARKS = 96, 3  # For all recordings together, and for each.
_CELLS, _LEAST_CELLS = 1 << 14, 512


class Fingerprint(pydantic.BaseModel):
    """Places are in samples of the signal, and bits in base 64.

    Attributes:
        seed: what a simulated recording was drawn from.
        places, marks: of some slots, from the recording's first to its last.
        step, used: a bit for each ``step`` samples from the first place on, set where a slot
            starts that was used. None if all were; of a long recording only the beginning.
    """

    name: str
    use: Use
    seed: str | None = None
    places: Annotated[list[Place], Field(min_length=1, max_length=MOST_MARKS)]
    marks: str
    step: Annotated[Place, Field(gt=0)]
    used: str | None = None

    @pydantic.model_validator(mode="after")
    def _whole(self) -> "Fingerprint":
        if len(_unpacked(self.marks)) != BITS * len(self.places):
            raise ValueError("there must be a mark for each place")
        if self.places != sorted(self.places) or not len(_unpacked(self.used or "AA==")):
            raise ValueError("the places must be in order")
        return self

    def bits(self) -> Tensor:
        return _unpacked(self.marks).view(-1, BITS)

    def origin(self) -> str:
        """A name for the recording that does not depend on its file's. Seeds sort first."""
        return f"0 {self.seed}" if self.seed else hashlib.sha256(self.marks.encode()).hexdigest()

    def holds(self, starts: Tensor) -> Tensor:
        """At which of these places a slot was used."""
        first, last = self.places[0], self.places[-1]
        cells = _cells(starts, first, self.step)
        if self.used is None:
            return (cells >= 0) & (starts < last + self.step // 2)
        return torch.isin(cells, _unpacked(self.used).nonzero()[:, 0])


def fingerprints(sources: Sequence[LabelledCapture], use: Use) -> list[Fingerprint]:
    """Of those that hold a slot. The more there are, the smaller each is."""
    marks = min(max(_MARKS // max(len(sources), 1), _LEAST_MARKS), MOST_MARKS)
    cells = max(_CELLS // max(len(sources), 1), _LEAST_CELLS)
    found = (fingerprint(source, use, marks, cells) for source in sources)
    return [each for each in found if each is not None]


def fingerprint(
    source: LabelledCapture, use: Use, marks: int = MOST_MARKS, cells: int = 1 << 30
) -> Fingerprint | None:
    capture, starts = source.capture, source.survey().start
    own, starts = source.owns(starts), capture.signal.in_signal(starts)
    if not own.any():
        return None
    count, step, used = min(marks, len(starts)), capture.layout.length, None
    places = starts[torch.arange(count) * (len(starts) - 1) // max(count - 1, 1)]
    if not own.all():
        taken = _cells(starts[own], int(starts[0]), step)
        used = _packed(torch.isin(torch.arange(min(int(taken[-1]) + 1, cells)), taken))
    return Fingerprint(
        name=str(capture.recording.path),
        use=use,
        seed=seed_of(capture),
        places=places.tolist(),
        marks=_packed(marks_at(capture, places)),
        step=step,
        used=used,
    )


def seed_of(capture: Capture) -> str | None:
    """Simulated radios draw by the time, so captures that begin at other times differ."""
    settings = capture.recording.metadata.get("global", {}).get("ncma:simulation")
    if not isinstance(settings, dict) or not isinstance(settings.get("seed"), int):
        return None
    return f"{settings['seed']}" + f" at time {settings.get('time')}" * ("time" in settings)


def _cells(starts: Tensor, first: int, step: int) -> Tensor:
    return (starts - first + step // 2) // step


def _packed(bits: Tensor) -> str:
    return base64.b64encode(np.packbits(bits.numpy()).tobytes()).decode()


def _unpacked(text: str) -> Tensor:
    return torch.from_numpy(np.unpackbits(np.frombuffer(base64.b64decode(text), np.uint8))).bool()
