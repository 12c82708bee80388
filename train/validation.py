"""Validation: the same slots every time, each once, counted as ``evaluate`` counts them."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch
from torch import distributed, nn

from ncma_torch._precision import own_precision
from ncma_torch.demapping.joint import JointDemapper
from ncma_torch.experiments.pipeline import Counter
from ncma_torch.experiments.settings.borrowing import evaluating
from ncma_torch.experiments.settings.systems import System
from ncma_torch.experiments.sources.batch import LabelledSlots, SlotBatch
from ncma_torch.receivers.iterative import LEARNED_AFTER, ROUNDS, IterativeReceiver
from ncma_torch.receivers.ncma import NcmaReceiver
from ncma_torch.train.course import DEMAPPERS, Measures
from ncma_torch.train.loop import Lesson, Rehearsal
from ncma_torch.train.losses import Judge

PART = 16  # Slots at once. It is not the training's batch, so that no draw depends on that.

Sums = dict[str, float]


@dataclass(frozen=True)
class Part:
    """Some held-out slots.

    Attributes:
        labelled: those that were found, for the loss.
        batches: those whose packets count.
        missed: how many more were sent, and not found.
    """

    labelled: Sequence[LabelledSlots] = ()
    batches: Sequence[SlotBatch] = ()
    missed: int = 0


Parts = Sequence[tuple[str, Callable[[torch.device], Part]]]


class Validator:
    """Measures a demapper beside the analytic one. Each of the ``parts`` names its source.

    Inside the iterative receiver, the loss is that of the model's first call, on the slots that
    the analytic passes leave open. Later calls would depend on the model.
    """

    def __init__(self, parts: Parts, demapper: nn.Module, judge: Judge, looped: bool) -> None:
        scheme, size, exact = judge.scheme, judge.packet_bytes, JointDemapper("exact")
        self.parts, self.judge = parts, judge
        self.demappers = {"learned": demapper, "analytic": exact}
        self._lesson: Callable[[LabelledSlots], Lesson | None] = Lesson
        self._receivers: dict[str, NcmaReceiver | IterativeReceiver] = {
            name: NcmaReceiver(scheme, each, size, skip_resolved=True)
            for name, each in self.demappers.items()
        }
        if looped:
            self._lesson = Rehearsal(scheme, demapper, size, passes=1).calls
            self._receivers = {
                "learned": IterativeReceiver(
                    scheme, ROUNDS, size, demapper=demapper, after=LEARNED_AFTER
                ),
                "analytic": IterativeReceiver(scheme, ROUNDS, size),
            }
        self._analytic: dict[int, Sums] = {}  # These never change.

    def __call__(self, device: torch.device, rank: int = 0, ranks: int = 1) -> Measures:
        """All ranks call it, and get the same figures as one alone would."""
        with evaluating(self.demappers["learned"]), own_precision(device):
            found = [self._part(n, device) for n in range(rank, len(self.parts), ranks)]
        if ranks > 1:
            gathered: list[list[tuple[str, dict[str, Sums]]]] = [[] for _ in range(ranks)]
            distributed.all_gather_object(gathered, found)
            found = [each for some in gathered for each in some]
        if self._lesson is not Lesson and not any(sums["learned"]["known"] for _, sums in found):
            self._lesson = Lesson  # No slot stays open, so the loss is that without feedback.
            self._analytic.clear()
            return self(device, rank, ranks)
        sources = {name: [sums for of, sums in found if of == name] for name, _ in self.parts}
        row = _measures([sums for _, sums in found])
        row["slots"] = {
            name: int(_total(sums, "learned", "slots")) for name, sums in sources.items()
        }
        return row | {name: _measures(sums) for name, sums in sources.items() if len(sources) > 1}

    def _part(self, number: int, device: torch.device) -> tuple[str, dict[str, Sums]]:
        source, make = self.parts[number]
        part = make(device)
        lessons = [each for each in map(self._lesson, part.labelled) if each is not None]
        if number not in self._analytic:
            self._analytic[number] = self._sums("analytic", part, lessons)
        return source, {
            "analytic": self._analytic[number],
            "learned": self._sums("learned", part, lessons),
        }

    def _sums(self, name: str, part: Part, lessons: list[Lesson]) -> Sums:
        sums: Sums = defaultdict(float)
        for lesson in lessons:
            if known := int(lesson.slots.known.sum()):
                llr = lesson.llr(self.demappers[name], self.judge.scheme)
                loss, entropy = self.judge.losses(llr, lesson.slots)
                sums["known"] += known
                sums["loss"] += known * float(loss)
                sums["entropy"] += known * float(entropy)
        counter = Counter(System(name, name, self._receivers[name], own=name == "learned"), 1.0)
        for batch in part.batches:
            counter.count(counter.receive(batch)[1])
        tally = counter.tally
        sums["slots"] = tally.slots + part.missed
        sums["lost"] = tally.lost() + part.missed * len(self.judge.scheme.streams)
        sums["delivered"] = tally.total().packets["phy"] if tally.slots else 0
        return sums


def _total(parts: list[dict[str, Sums]], name: str, key: str) -> float:
    """Exact, and so the same in any order."""
    return math.fsum(each[name][key] for each in parts)


def _measures(parts: list[dict[str, Sums]]) -> Measures:
    row: Measures = {name: {} for name in (*DEMAPPERS, "throughput")}
    for name in DEMAPPERS:
        known, loss, entropy, slots, lost, delivered = (
            _total(parts, name, key)
            for key in ("known", "loss", "entropy", "slots", "lost", "delivered")
        )
        entropy = entropy / known if known else 1.0  # Without labels, one bit stays unknown.
        row[name] = {
            "loss": loss / known if known else 1.0,
            "mutual_information": 1 - entropy,
            "packet_error_rate": lost / max(lost + delivered, 1),
        }
        row["throughput"][name] = delivered / max(slots, 1)
    return row
