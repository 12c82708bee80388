"""The callback that saves a training, keeps its best weights, and stops it between steps."""

import contextlib
import signal
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import lightning
import torch
from lightning.pytorch.callbacks import Checkpoint

from ncma_torch import __version__
from ncma_torch.errors import InputError
from ncma_torch.experiments.claims import Claim
from ncma_torch.experiments.settings import weights
from ncma_torch.experiments.sources.scanning import Progress
from ncma_torch.train.checkpoints import BEST_FILE, CHECKPOINT_FILE
from ncma_torch.train.course import STATE_KEY, Course, Measures
from ncma_torch.train.generators import seed_generators
from ncma_torch.train.lightning_internals import begin_epoch_anew
from ncma_torch.train.module import DemapperModule


class Stopped(Exception):
    """The training was saved after a signal."""


class Keeper(Checkpoint):
    """After each validation it writes the checkpoint and weights; after a signal, a checkpoint.

    As a ``Checkpoint`` it runs last, and so saves what other callbacks made of that validation.
    """

    def __init__(
        self,
        claim: Claim,
        module: DemapperModule,
        description: weights.Description,
        course: Course,
        progress: Progress | None,
        on_validation: Callable[[Measures], object] | None,
    ) -> None:
        self.claim, self.folder = claim, claim.paths[0].parent
        self.module, self.description = module, description
        self.course, self.config = course, module.config
        self.progress, self.on_validation = progress, on_validation
        self.signals: list[int] = []
        self.error: BaseException | None = None
        self.saved = 0
        self._first: list[torch.Tensor] = []
        self._on_sigterm: Any = None

    @property
    def state_key(self) -> str:
        return STATE_KEY

    def state_dict(self) -> dict[str, Any]:
        return asdict(self.course)

    def on_load_checkpoint(self, trainer: Any, module: Any, checkpoint: dict[str, Any]) -> None:
        begin_epoch_anew(checkpoint, len(self.course.history))

    def on_exception(self, trainer: lightning.Trainer, module: Any, error: BaseException) -> None:
        self.error = error

    def on_fit_start(self, trainer: lightning.Trainer, module: Any) -> None:
        self._on_sigterm = signal.getsignal(signal.SIGTERM)

    def on_sanity_check_start(self, trainer: lightning.Trainer, module: Any) -> None:
        self._take_back_sigterm()

    def on_validation_end(self, trainer: lightning.Trainer, module: Any) -> None:
        if trainer.sanity_checking and not trainer.global_step:
            self.course.start = module.validated

    def on_train_start(self, trainer: lightning.Trainer, module: Any) -> None:
        self._take_back_sigterm()  # A resumed training has no sanity check.
        self.saved, self.course.stopped = trainer.global_step, None
        self._first = [each.detach().clone() for each in module.demapper.parameters()]
        if self.course.history and self.course.best is None:
            self.course.best = module.validate()  # An earlier version's figures do not compare.
        self.complete_files()

    def on_train_batch_start(self, trainer: lightning.Trainer, module: Any, *_: Any) -> None:
        step = trainer.global_step
        if trainer.strategy.reduce_boolean_decision(bool(self.signals), all=False):
            if step > self.saved:
                self._save(trainer)
            raise Stopped
        seed = self.config.seed + step * trainer.world_size + trainer.global_rank
        seed_generators(seed % (1 << 63), module.device)

    def on_train_batch_end(self, trainer: lightning.Trainer, *_: Any) -> None:
        if self.course.versions[-1:] != [__version__]:
            self.course.versions.append(__version__)
        if self.progress is not None:
            self.progress(trainer.global_step, self.config.steps)

    def on_train_epoch_end(self, trainer: lightning.Trainer, module: Any) -> None:
        course, step, row = self.course, trainer.global_step, module.validated
        course.history.append(row)
        course.offer(row, self.config.best_by)
        course.stopped = step if trainer.should_stop and step < self.config.steps else None
        self._save(trainer)
        for path in self._due():
            self.write_weights(path)
        if self.on_validation is not None:
            self.on_validation(row)

    def complete_files(self) -> None:
        """Write the weights that a crash just after the checkpoint has left out."""
        for path in self._due():
            with contextlib.suppress(InputError):
                stored = weights.read_weights(self.claim.where(path), None)[1].training
                if stored.get("validation") == self._validation():
                    continue
            self.write_weights(path)

    def write_weights(self, path: Path) -> None:
        if self.module.trainer.is_global_zero:
            step = self.module.global_step
            training = self.description.training | {"step": step, "validation": self._validation()}
            description = self.description.model_copy(update={"training": training})
            weights.save_weights(self.module.demapper, description, path, self.claim)

    def _validation(self) -> Measures | None:
        """That of the present weights, if there is one."""
        rows = self.course.best, *self.course.history[-1:], self.module.validated
        return next((r for r in rows if r and r["step"] == self.module.global_step), None)

    def _due(self) -> list[Path]:
        """The files that are to hold the present weights."""
        course, step = self.course, self.module.global_step
        if course.skipped >= step:
            return []
        last = course.history[-1] if course.history else None
        rows = {BEST_FILE: course.best, weights.MODEL_FILE: last}
        return [self.folder / name for name, row in rows.items() if row and row["step"] == step]

    def _take_back_sigterm(self) -> None:
        """Lightning has just taken it, and would exit with status 0 and no checkpoint."""
        if self._on_sigterm not in (None, signal.getsignal(signal.SIGTERM)):
            signal.signal(signal.SIGTERM, self._on_sigterm)

    def _save(self, trainer: lightning.Trainer) -> None:
        now = self.module.demapper.parameters()
        self.course.moved |= not all(map(torch.equal, self._first, now))
        trainer.save_checkpoint(self.folder / CHECKPOINT_FILE)
        self.saved = trainer.global_step
