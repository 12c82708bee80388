"""How a training has gone: its validations, the best of them, and what a user must know."""

import math
from dataclasses import dataclass, field, fields
from typing import Any, Self

STATE_KEY = "_Keeper"  # Among the callbacks of every checkpoint so far.
DEMAPPERS = ("learned", "analytic")
MEASURES = {"loss": 1, "mutual_information": -1, "packet_error_rate": 1, "throughput": -1}

Measures = dict[str, Any]


def measure(row: Measures, key: str, demapper: str = "learned") -> float | None:
    """None for the throughput of a validation by version 0.2 or earlier."""
    return row.get(key, {}).get(demapper) if key == "throughput" else row[demapper][key]


def _earlier(row: Measures) -> bool:
    return "throughput" not in row


@dataclass
class Course:
    """The defaults stand in for what an older checkpoint lacks.

    Attributes:
        start: the validation before the first step.
        best: the validation of the best weights.
        versions: those of the package that made steps.
        began: the step at which the schedule last began.
        stopped: the step at which a callback ended it, if it has not gone on since.
        plain_defaults: a kind of simulated slot is by default on ``balanced`` and unimpaired.
        data_notes: what was wrong with its data.
        unchecked: notes on what could not be compared when it resumed.
    """

    history: list[Measures] = field(default_factory=list)
    start: Measures | None = None
    best: Measures | None = None
    skipped: int = 0
    skipped_in_a_row: int = 0
    moved: bool = True
    versions: list[str] = field(default_factory=lambda: ["0.1.0"])
    began: int = 0
    stopped: int | None = None
    plain_defaults: bool = True
    data_notes: list[str] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)

    @classmethod
    def new(cls) -> Self:
        return cls(moved=False, versions=[], plain_defaults=False)

    @classmethod
    def of(cls, checkpoint: dict[str, Any]) -> Self:
        state = checkpoint["callbacks"][STATE_KEY]
        return cls(**{each.name: state[each.name] for each in fields(cls) if each.name in state})

    def offer(self, row: Measures, key: str) -> None:
        """Take it as the best if it is so by that measure. The loss settles a tie."""

        def rank(each: Measures) -> list[float]:
            values = (MEASURES[k] * (measure(each, k) or 0.0) for k in (key, "loss"))
            return [math.inf if math.isnan(value) else value for value in values]

        if self.best is None or rank(row) < rank(self.best):
            self.best = row

    def notes(self) -> list[str]:
        notes = [*self.data_notes, *dict.fromkeys(self.unchecked)]
        if not self.history:
            return notes
        last, start = self.history[-1], self.start
        if self.skipped:
            notes.append(
                f"{self.skipped:,} of {last['step']:,} steps were skipped, as their gradients "
                "were not finite."
            )
        if not last["analytic"]["mutual_information"]:
            notes.append(
                "No slot of the validation has a label, so its loss says nothing. Give other "
                "--validation, or a stronger receiver as --labels."
            )
        elif not self.moved:
            notes.append(
                "The model did not learn: no weight has moved. Check that its LLRs depend on its "
                "parameters, and that their gradients are not zero."
            )
        elif start and _earlier(start) == _earlier(last) and not _excess(last) < _excess(start):
            before, after = (each["learned"]["loss"] for each in (start, last))
            notes.append(
                f"The model did not learn: beside the analytic demapper, its loss of {after:.4f} "
                f"is no better than the {before:.4f} at the start. Try more --steps or another "
                "--learning-rate."
            )
        if self.stopped is not None:
            notes.append(
                f"A callback ended the training at step {self.stopped:,}. To go on, raise steps or "
                "leave the callbacks out."
            )
        if len(self.versions) > 1:
            notes.append(f"The steps were made by ncma-torch {', then '.join(self.versions)}.")
        if earlier := [row["step"] for row in self.history if _earlier(row)]:
            notes.append(
                f"The validations up to step {earlier[-1]:,} are an earlier version's: on slots "
                "drawn at random, and with a packet_error_rate by equation, before bridging."
            )
        return notes


def _excess(measures: Measures) -> float:
    """Earlier versions let the model decide which slots were seen, so both losses moved."""
    return measures["learned"]["loss"] - measures["analytic"]["loss"]
