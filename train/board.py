"""TensorBoard's curves, at the steps of the history, and the settings beside them."""

import contextlib
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import lightning
from lightning.pytorch.loggers import TensorBoardLogger
from torch.nn.utils import get_total_norm

from ncma_torch.errors import writing
from ncma_torch.train.course import measure
from ncma_torch.train.module import MONITORS

_FOLDER, _EVENTS = "tensorboard", "events.out.tfevents.*"


class _Logger(TensorBoardLogger):
    """Its errors name the file that could not be written."""

    @property
    def experiment(self) -> Any:
        with self._events():
            return super().experiment

    def log_metrics(self, *values: Any, **more: Any) -> None:
        with self._events():
            super().log_metrics(*values, **more)

    def log_hyperparams(self, *values: Any, **more: Any) -> None:
        with self._events():
            super().log_hyperparams(*values, **more)

    def flush(self) -> None:
        with self._events():
            self.experiment.flush()

    def save(self) -> None:
        with writing(Path(self.log_dir, self.NAME_HPARAMS_FILE)):
            super().save()

    def finalize(self, status: str) -> None:
        """After a failure, the first error is the one to report."""
        with contextlib.suppress(OSError) if status == "failed" else self._events():
            super().finalize(status)

    @contextlib.contextmanager
    def _events(self) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError) as error:  # Lightning blames the value for any error.
            if not isinstance(cause := error.__cause__ or error, OSError):
                raise
            with writing(max(Path(self.log_dir).glob(_EVENTS), default=self.log_dir)):
                raise cause from None


@contextlib.contextmanager
def quiet_writer() -> Iterator[None]:
    """TensorBoard's thread would print the traceback of an error that the logger raises too."""
    usual = threading.excepthook

    def report(event: Any) -> None:
        ours = type(event.thread).__module__.startswith("tensorboard")
        if not (ours and isinstance(event.exc_value, OSError)):
            usual(event)

    threading.excepthook = report
    try:
        yield
    finally:
        threading.excepthook = usual


class Board(lightning.Callback):
    """``saved`` is the step that the training resumes from. Curves beyond it are dropped."""

    def __init__(self, folder: Path, settings: dict[str, Any], saved: int, overwrite: bool) -> None:
        purged = {"purge_step": saved + 1} if saved else {}
        self.logger = _Logger(folder, _FOLDER, "", default_hp_metric=False, **purged)  # type: ignore[arg-type]
        self.folder, self.settings, self.overwrite = folder / _FOLDER, settings, overwrite
        self._since, self._slots = 0.0, 0

    def on_train_start(self, trainer: lightning.Trainer, module: Any) -> None:
        if trainer.is_global_zero:
            events = self.folder.glob(_EVENTS) if self.overwrite else ()
            for path in *events, self.folder / self.logger.NAME_HPARAMS_FILE:
                with writing(path):
                    path.unlink(missing_ok=True)
        self.logger.log_hyperparams(self.settings)
        self.logger.save()

    def on_train_epoch_start(self, trainer: lightning.Trainer, module: Any) -> None:
        self._since, self._slots = time.perf_counter(), 0

    def on_before_optimizer_step(self, trainer: Any, module: Any, optimizer: Any) -> None:
        if module.scalars:
            grads = [p.grad for p in module.parameters() if p.grad is not None]
            module.scalars["gradient_norm"] = get_total_norm(grads)  # Before clipping.
            module.scalars["learning_rate"] = optimizer.param_groups[0]["lr"]

    def on_train_batch_end(self, trainer: Any, module: Any, _: Any, slots: Any, *__: Any) -> None:
        self._slots += len(slots.bits) * trainer.world_size
        if module.scalars:
            scalars = {key: float(value) for key, value in module.scalars.items()}
            scalars["slots_per_second"] = self._slots / (time.perf_counter() - self._since)
            self.logger.log_metrics(scalars, trainer.global_step)

    def on_validation_end(self, trainer: lightning.Trainer, module: Any) -> None:
        if not trainer.sanity_checking:
            scalars = {n: measure(module.validated, *k) for n, k in MONITORS.items() if "/" in n}
            # As their metrics, these also fill the table of hyperparameters.
            self.logger.log_hyperparams(self.settings, scalars, trainer.global_step)
            self.logger.save()
            self.logger.flush()
