"""What a training gives, from the run itself or from its folder."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from torch import nn

from ncma_torch.errors import InputError, unknown_choice
from ncma_torch.experiments.frames import Row, Shown, frame
from ncma_torch.experiments.settings.config import PathName
from ncma_torch.experiments.settings.demappers import load_demapper
from ncma_torch.experiments.settings.models import MODELS
from ncma_torch.experiments.settings.weights import MODEL_FILE, read_weights
from ncma_torch.train.checkpoints import BEST_FILE, CHECKPOINT_FILE, Saved
from ncma_torch.train.course import DEMAPPERS, MEASURES, Course, Measures, measure

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


@dataclass(frozen=True, repr=False)
class Training(Shown):
    """The trained demapper, its files, and each validation's measures beside the analytic ones.

    Attributes:
        demapper: the module with the last weights.
        model: its name, as `--model` takes it.
        weights: the file of the last weights, for `load_demapper`.
        history: for each validation, its `step`, the `learned` and `analytic` measures, the
            `throughput` of both, and how many `slots` they rest on.
        receiver: that in which it was trained.
        notes: what a user must know: that it did not learn, or that steps were skipped.
        best: the file of the weights that validated best. Versions up to 0.2 kept none.
        best_step: the step of those.

    Examples:
        >>> from ncma_torch.train import train
        >>> brief = dict(steps=1, batch=1, validation_batches=1, seed=0)
        >>> done = train(output="run", model="symbol", **brief)
        >>> done.history[-1]["step"], sorted(done.history[-1]["learned"])
        (1, ['loss', 'mutual_information', 'packet_error_rate'])
        >>> done.best.name, done.best_step
        ('best.safetensors', 1)
    """

    demapper: nn.Module
    model: str
    weights: Path
    history: list[Measures]
    receiver: str = "learned"
    notes: Sequence[str] = ()
    best: Path | None = None
    best_step: int | None = None

    @classmethod
    def load(cls, folder: PathName, model: str | nn.Module | None = None) -> Self:
        """The training in a folder, as far as it has come. It needs no data, and trains nothing.

        Args:
            folder: the `output` of a training.
            model: for a class of your own, as for `load_demapper`. Without it nothing is
                imported, and `demapper` is None.

        Examples:
            >>> from ncma_torch.train import Training, train
            >>> brief = dict(steps=1, batch=1, validation_batches=1, seed=0)
            >>> done = train(output="run", model="symbol", **brief)
            >>> Training.load("run").history == done.history
            True
        """
        folder, demapper, notes = Path(folder), None, []
        checkpoint, file = folder / CHECKPOINT_FILE, folder / MODEL_FILE
        if not (checkpoint.is_file() or file.is_file()):
            raise InputError(
                f"{folder} holds no {CHECKPOINT_FILE} or {MODEL_FILE}; name the --output of a "
                "training"
            )
        stored = read_weights(file, None)[1] if file.is_file() else None
        if checkpoint.is_file():
            saved = Saved.read(checkpoint)
            course, config = Course.of(saved.state), saved.config
            if (step := saved.state["global_step"]) < config["steps"] and course.stopped is None:
                notes.append(f"The training has made {step:,} of its {config['steps']:,} steps.")
        else:
            training = stored.training if stored else {}
            config, last = training.get("config", {}), training.get("validation")
            course = Course([last] if last else [])
            notes.append(f"Without {checkpoint}, only the last validation is known.")
        name = stored.model if stored else config.get("model") or "grid"
        if stored is None:
            notes.append(f"There is no {file}, so demapper is None.")
        elif model is None and name not in MODELS:
            notes.append(f"demapper is None; if you trust that code, give model={name!r}.")
        else:
            demapper = load_demapper(stored.scheme, file, model)
        receiver = config.get("receiver", "learned")
        return cls._of(demapper, name, folder, receiver, course, notes)

    @classmethod
    def _of(
        cls,
        demapper: Any,
        model: str,
        folder: Path,
        receiver: str,
        course: Course,
        notes: Sequence[str] = (),
    ) -> Self:
        file, notes = folder / MODEL_FILE, [*course.notes(), *notes]
        best = (folder / BEST_FILE, course.best["step"]) if course.best else (None, None)
        return cls(demapper, model, file, course.history, receiver, notes, *best)

    def to_frame(self) -> "DataFrame":
        """A row for each validation: ``step``, ``learned.loss``, ``analytic.loss`` and so on."""
        return frame(self.history)

    def plot(self, kind: str = "loss", *, ax: Any = None) -> "Figure":
        """One measure of the validations over the steps, on the matplotlib axes ``ax`` if given."""
        from ncma_torch.experiments.figures.series import plot_history

        if kind not in (known := self._measures(self.history[-1]) if self.history else {}):
            raise unknown_choice("plot", kind, known)
        rows = (
            {"step": row["step"]} | {name: self._measures(row, name) for name in DEMAPPERS}
            for row in self.history
        )
        return plot_history(frame(rows), kind, self.receiver, ax)

    @staticmethod
    def _measures(row: Measures, name: str = "learned") -> Row:
        return {k: measure(row, k, name) for k in MEASURES if k in row or k in row[name]}

    def _summary(self) -> tuple[str, list[Row], Sequence[str]]:
        rows = [
            {"step": row["step"], "demapper": name} | self._measures(row, name)
            for row in self.history
            if row["step"] in (self.best_step, self.history[-1]["step"])
            for name in DEMAPPERS
        ]
        best = f"; the best is step {self.best_step:,}, in {self.best}" if self.best_step else ""
        return f"Training of {self.model}, saved as {self.weights}{best}", rows, self.notes
