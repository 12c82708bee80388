"""The callback that saves a training, stops it between steps, and sees whether it learns."""

import signal
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import lightning
import torch

from ncma_torch import __version__
from ncma_torch.errors import InputError
from ncma_torch.experiments.settings import weights
from ncma_torch.experiments.sources.scanning import Progress
from ncma_torch.train.config import TrainingConfig
from ncma_torch.train.generators import seed_generators
from ncma_torch.train.lightning_internals import begin_epoch_anew
from ncma_torch.train.module import DemapperModule

CHECKPOINT_FILE = "checkpoint.safetensors"
_MOST_SKIPPED = 25  # In a row. Loss scaling in 16 bits may skip a dozen to find its scale.

Measures = dict[str, Any]


class Stopped(Exception):
    """The training was saved after a signal."""


@dataclass
class Course:
    """How a training has gone. The defaults stand in for what an older checkpoint lacks.

    Attributes:
        start: the validation before the first step.
        versions: those of the package that made steps.
    """

    history: list[Measures] = field(default_factory=list)
    start: Measures | None = None
    skipped: int = 0
    skipped_in_a_row: int = 0
    moved: bool = True
    versions: list[str] = field(default_factory=lambda: ["0.1.0"])

    def notes(self) -> list[str]:
        notes, last = [], self.history[-1]
        if self.skipped:
            notes.append(
                f"{self.skipped:,} of {last['step']:,} steps were skipped, as their gradients "
                "were not finite."
            )
        if not self.moved:
            notes.append(
                "The model did not learn: no weight has moved. Check that its LLRs depend on its "
                "parameters, and that their gradients are not zero."
            )
        elif self.start is not None and not _excess(last) < _excess(self.start):
            before, after = (each["learned"]["loss"] for each in (self.start, last))
            notes.append(
                f"The model did not learn: beside the analytic demapper, its loss of {after:.4f} "
                f"is no better than the {before:.4f} at the start. Try more --steps or another "
                "--learning-rate."
            )
        if len(self.versions) > 1:
            notes.append(f"The steps were made by ncma-torch {', then '.join(self.versions)}.")
        return notes


def _excess(measures: Measures) -> float:
    """Inside the iterative receiver the model decides which slots are seen, so both losses move."""
    return measures["learned"]["loss"] - measures["analytic"]["loss"]


class Keeper(lightning.Callback):
    """After each validation it writes the checkpoint and weights; after a signal, a checkpoint."""

    def __init__(
        self,
        folder: Path,
        description: weights.Description,
        config: TrainingConfig,
        progress: Progress | None,
        on_validation: Callable[[Measures], object] | None,
    ) -> None:
        self.folder, self.description, self.config = folder, description, config
        self.progress, self.on_validation = progress, on_validation
        self.course = Course(moved=False, versions=[])
        self.signals: list[int] = []
        self.error: BaseException | None = None
        self.saved = 0
        self._first: list[torch.Tensor] = []
        self._on_sigterm: Any = None

    @property
    def state_key(self) -> str:
        return "_Keeper"  # As in every checkpoint so far.

    def state_dict(self) -> dict[str, Any]:
        return asdict(self.course)

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.course = Course(**state)

    def on_exception(self, trainer: lightning.Trainer, module: Any, error: BaseException) -> None:
        self.error = error

    def on_fit_start(self, trainer: lightning.Trainer, module: Any) -> None:
        self._on_sigterm = signal.getsignal(signal.SIGTERM)

    def on_sanity_check_start(self, trainer: lightning.Trainer, module: Any) -> None:
        self._take_back_sigterm()

    def on_validation_end(self, trainer: lightning.Trainer, module: Any) -> None:
        if trainer.sanity_checking and not trainer.global_step:
            self.course.start = _measures(trainer)

    def on_train_start(self, trainer: lightning.Trainer, module: Any) -> None:
        self._take_back_sigterm()  # A resumed training has no sanity check.
        self.saved = trainer.global_step
        self._first = [each.detach().clone() for each in module.demapper.parameters()]

    def on_train_batch_start(self, trainer: lightning.Trainer, module: Any, *_: Any) -> None:
        step = trainer.global_step
        if trainer.strategy.reduce_boolean_decision(bool(self.signals), all=False):
            if step > self.saved:
                self._save(trainer, module)
            raise Stopped
        seed = self.config.seed + step * trainer.world_size + trainer.global_rank
        seed_generators(seed % (1 << 63), module.device)

    def on_save_checkpoint(self, trainer: Any, module: Any, checkpoint: dict[str, Any]) -> None:
        begin_epoch_anew(checkpoint, trainer.global_step)

    def on_before_optimizer_step(self, trainer: Any, module: Any, optimizer: Any) -> None:
        """One freak slot must not ruin the weights. Ranks share gradients, so they agree."""
        course = self.course
        grads = [p.grad.flatten() for p in module.parameters() if p.grad is not None]
        if not grads or torch.cat(grads).isfinite().all():
            course.skipped_in_a_row = 0
            return
        optimizer.zero_grad(set_to_none=True)
        course.skipped += 1
        course.skipped_in_a_row += 1
        if course.skipped_in_a_row >= min(_MOST_SKIPPED, self.config.steps):
            raise InputError(
                f"training stopped at step {trainer.global_step + 1:,}: the gradients of "
                f"{course.skipped_in_a_row} steps in a row were not finite; look for a root, a "
                "logarithm or a division at zero in the model, lower --learning-rate, or give "
                "--precision 32"
            )

    def on_train_batch_end(self, trainer: lightning.Trainer, *_: Any) -> None:
        if self.course.versions[-1:] != [__version__]:
            self.course.versions.append(__version__)
        if self.progress is not None:
            self.progress(trainer.global_step, self.config.steps)

    def on_train_epoch_end(self, trainer: lightning.Trainer, module: Any) -> None:
        history = self.course.history
        if history and history[-1]["step"] == trainer.global_step:
            return  # On resuming, Lightning may end the saved epoch once more.
        history.append(_measures(trainer))
        self._save(trainer, module)
        if self.course.skipped < trainer.global_step:
            self.save_weights(trainer, module)
        if self.on_validation is not None:
            self.on_validation(history[-1])

    def _take_back_sigterm(self) -> None:
        """Lightning has just taken it, and would exit with status 0 and no checkpoint."""
        if self._on_sigterm not in (None, signal.getsignal(signal.SIGTERM)):
            signal.signal(signal.SIGTERM, self._on_sigterm)

    def _save(self, trainer: lightning.Trainer, module: DemapperModule) -> None:
        self.course.moved |= not all(map(torch.equal, self._first, module.demapper.parameters()))
        trainer.save_checkpoint(self.folder / CHECKPOINT_FILE)
        self.saved = trainer.global_step

    def save_weights(self, trainer: lightning.Trainer, module: DemapperModule) -> None:
        if trainer.is_global_zero:
            training = {
                "config": self.config.model_dump(mode="json"),
                "validation": self.course.history[-1],
            }
            description = self.description.model_copy(update={"training": training})
            weights.save_weights(module.demapper, description, self.folder / weights.MODEL_FILE)


def _measures(trainer: lightning.Trainer) -> Measures:
    measures: Measures = {"step": trainer.global_step, "learned": {}, "analytic": {}}
    for key, value in trainer.callback_metrics.items():
        if key.startswith("validation_"):
            measure, name = key.removeprefix("validation_").split("/")
            measures[name][measure] = float(value)
    return measures
