"""A whole training, from its config to its files."""

import contextlib
import logging
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import lightning
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.plugins.environments import LightningEnvironment, TorchElasticEnvironment
from torch import nn

from ncma_torch.errors import unknown_choice
from ncma_torch.experiments.files import check_free
from ncma_torch.experiments.frames import Row, Shown, frame
from ncma_torch.experiments.progress import reporter
from ncma_torch.experiments.ranks import launched_as
from ncma_torch.experiments.settings import weights
from ncma_torch.experiments.settings.config import PathName
from ncma_torch.experiments.settings.devices import open_device
from ncma_torch.experiments.sources.scanning import Progress
from ncma_torch.receivers.iterative import IterativeReceiver
from ncma_torch.train.checkpoints import SafeCheckpoints
from ncma_torch.train.config import TrainingConfig
from ncma_torch.train.data import SlotData
from ncma_torch.train.generators import kept_generators, seed_generators
from ncma_torch.train.inputs import training_inputs
from ncma_torch.train.keeper import CHECKPOINT_FILE, Keeper, Measures, Stopped
from ncma_torch.train.lightning_internals import as_rank
from ncma_torch.train.module import DemapperModule
from ncma_torch.train.signals import held_signals
from ncma_torch.train.start import starting_model

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_LOGS = "tensorboard"
_MOST_GRADIENT = 0.1


@dataclass(frozen=True, repr=False)
class Training(Shown):
    """The trained demapper, its file, and each validation's measures beside the analytic ones.

    Attributes:
        demapper: the trained module.
        model: its name, as `--model` takes it.
        weights: its file, for `load_demapper`.
        history: for each validation, its `step` and the `learned` and `analytic` measures.
        receiver: that in which it was trained.
        notes: what a user must know: that it did not learn, or that steps were skipped.

    Examples:
        >>> from ncma_torch.train import train
        >>> brief = dict(steps=1, batch=1, validation_batches=1, seed=0)
        >>> done = train(output="run", model="symbol", **brief)
        >>> done.history[-1]["step"], sorted(done.history[-1]["learned"])
        (1, ['loss', 'mutual_information', 'packet_error_rate'])
    """

    demapper: nn.Module
    model: str
    weights: Path
    history: list[Measures]
    receiver: str = "learned"
    notes: Sequence[str] = ()

    def to_frame(self) -> "DataFrame":
        """A row for each validation: ``step``, ``learned.loss``, ``analytic.loss`` and so on."""
        return frame(self.history)

    def plot(self, kind: str = "loss", *, ax: Any = None) -> "Figure":
        """One measure of the validations over the steps, on the matplotlib axes ``ax`` if given."""
        from ncma_torch.experiments.figures.series import plot_history

        if kind not in (measures := self.history[-1]["learned"] if self.history else {}):
            raise unknown_choice("plot", kind, measures)
        return plot_history(self.to_frame(), kind, self.receiver, ax)

    def _summary(self) -> tuple[str, list[Row], Sequence[str]]:
        rows = [
            {"step": last["step"], "demapper": name} | last[name]
            for last in self.history[-1:]
            for name in ("learned", "analytic")
        ]
        return f"Training of {self.model}, saved as {self.weights}", rows, self.notes


def train(
    config: PathName | None = None,
    *,
    output: PathName,
    overwrite: bool = False,
    progress: Progress | bool | None = None,
    on_validation: Callable[[Measures], object] | None = None,
    **settings: Any,
) -> Training:
    """Train a demapper. If `output` holds a checkpoint of the same training, it resumes.

    Under `torchrun` the ranks train together, each on batches of its own. Ctrl-C saves the
    current step, and then raises `KeyboardInterrupt`.

    Args:
        config: a YAML file, or the name of a shipped one.
        output: a folder for the weights, the checkpoint and TensorBoard's logs.
        overwrite: start afresh, and replace what an earlier training left there.
        progress: True for a bar, or a function that is called with the work done and its total.
        on_validation: called with each validation's measures.
        **settings: keys of the config, which go on top of the file's: `model`, `simulation` or
            `recordings` for the slots, `weights` to start from, `steps`, `batch`, `learning_rate`,
            `seed` and `device`. `docs/learning.md` has the rest. `model`, `scheme`, `channel`,
            `impairments` and `layout` may be objects. A `model` stays as it is: the result holds
            a trained copy.

    Returns:
        The trained demapper, its file and its validations.

    Examples:
        >>> from ncma_torch.train import train
        >>> brief = dict(steps=1, batch=1, validation_batches=1, seed=0)
        >>> done = train(output="run", model="symbol", **brief)
        >>> type(done.demapper).__name__, done.weights.name
        ('SymbolDemapper', 'model.safetensors')
    """
    if isinstance(settings.get("model"), IterativeReceiver):
        settings = {"receiver": "learned-iterative"} | settings
    chosen, folder = TrainingConfig.load(config, **settings), Path(output)
    device, described = (
        open_device(chosen.device),
        chosen.model_dump(mode="json", exclude={"device"}),
    )
    checkpoints, checkpoint = SafeCheckpoints(described), folder / CHECKPOINT_FILE
    resumed = (
        checkpoints.load_checkpoint(checkpoint) if checkpoint.is_file() and not overwrite else None
    )
    check_free(folder / weights.MODEL_FILE, overwrite or resumed is not None)
    data = SlotData(chosen, device)
    checkpoints.inputs, place = training_inputs(chosen, data, folder), launched_as()
    if resumed is not None:
        checkpoints.load_checkpoint(checkpoint)  # Now that the inputs can be compared too.
    with kept_generators(device), _quiet(), as_rank(place.rank):
        seed_generators(chosen.seed, device)
        demapper, description = starting_model(chosen, data)
        if overwrite and place.rank == 0:
            for events in (folder / _LOGS).glob("events.out.tfevents.*"):
                events.unlink()
        keeper = Keeper(folder, description, chosen, reporter(progress, "Training"), on_validation)
        module = DemapperModule(demapper.train(), data.scheme, data.packet_bytes, chosen)
        ranks = place.count
        local = int(os.environ.get("LOCAL_WORLD_SIZE", 1)) if ranks > 1 else 1
        trainer = lightning.Trainer(
            accelerator=device.type,
            devices=local if ranks > 1 or device.type == "cpu" else [device.index],
            num_nodes=ranks // local,
            strategy="ddp_find_unused_parameters_true" if ranks > 1 else "auto",
            plugins=[
                checkpoints,
                TorchElasticEnvironment() if ranks > 1 else LightningEnvironment(),
            ],
            precision=chosen.precision,
            max_steps=chosen.steps,
            max_epochs=-1,
            gradient_clip_val=_MOST_GRADIENT,
            logger=TensorBoardLogger(folder, _LOGS, "", default_hp_metric=False),
            log_every_n_steps=min(10, chosen.validate_every),
            callbacks=[keeper],
            num_sanity_val_steps=-1,  # A whole validation, for the loss at the start.
            reload_dataloaders_every_n_epochs=1,
            use_distributed_sampler=False,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
        )
        try:
            _fit(trainer, module, data, keeper, checkpoint if resumed else None)
        except KeyboardInterrupt as interrupt:
            if keeper.saved:
                interrupt.add_note(
                    f"Step {keeper.saved:,} of {chosen.steps:,} is saved in {checkpoint}. To "
                    f"resume, run the same command again{' without --overwrite' * overwrite}."
                )
            raise
        keeper.save_weights(trainer, module)
    file, course = folder / weights.MODEL_FILE, keeper.course
    return Training(
        demapper.eval(), description.model, file, course.history, chosen.receiver, course.notes()
    )


def _fit(
    trainer: lightning.Trainer,
    module: DemapperModule,
    data: SlotData,
    keeper: Keeper,
    checkpoint: Path | None,
) -> None:
    """Lightning would answer an interrupt with ``sys.exit``."""
    with held_signals() as keeper.signals:
        try:
            trainer.fit(module, datamodule=data, ckpt_path=checkpoint)
        except Stopped:
            raise KeyboardInterrupt from None
        except SystemExit:
            if isinstance(keeper.error, KeyboardInterrupt):
                raise keeper.error from None
            raise


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Lightning's hints are about choices that are made here on purpose."""
    loggers = [logging.getLogger(f"lightning.{name}") for name in ("pytorch", "fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="lightning")
        try:
            for logger in loggers:
                logger.setLevel(logging.WARNING)
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)
