"""A whole training, from its config to its files."""

import contextlib
import copy
import logging
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import lightning
import torch
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.plugins.environments import LightningEnvironment, TorchElasticEnvironment
from torch import nn

from ncma_torch.demapping.grid_network import GridDemapper
from ncma_torch.errors import InputError, unknown_choice
from ncma_torch.experiments.files import check_free
from ncma_torch.experiments.frames import Row, Shown, frame
from ncma_torch.experiments.progress import reporter
from ncma_torch.experiments.ranks import is_first_rank
from ncma_torch.experiments.settings import models, weights
from ncma_torch.experiments.settings.config import PathName
from ncma_torch.experiments.settings.devices import open_device
from ncma_torch.experiments.sources.scanning import Progress
from ncma_torch.receivers.base import Receiver
from ncma_torch.receivers.iterative import IterativeReceiver
from ncma_torch.train.checkpoints import SafeCheckpoints
from ncma_torch.train.config import TrainingConfig
from ncma_torch.train.data import SlotData
from ncma_torch.train.module import DemapperModule

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

CHECKPOINT_FILE = "checkpoint.safetensors"
_LOGS = "tensorboard"
_MOST_GRADIENT = 0.1

Measures = dict[str, Any]


@dataclass(frozen=True, repr=False)
class Training(Shown):
    """The trained demapper, its file, and each validation's measures beside the analytic ones."""

    demapper: nn.Module
    model: str
    weights: Path
    history: list[Measures]
    receiver: str = "learned"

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
        return f"Training of {self.model}, saved as {self.weights}", rows, ()


def train(
    config: PathName | None = None,
    *,
    output: PathName,
    overwrite: bool = False,
    progress: Progress | bool | None = None,
    on_validation: Callable[[Measures], object] | None = None,
    **settings: Any,
) -> Training:
    """Train a demapper. If ``output`` holds a checkpoint of the same training, it resumes.

    Under ``torchrun`` the ranks train together, each on batches of its own.

    Args:
        config: a YAML file, or the name of a shipped one.
        output: a folder for the weights, the checkpoint and TensorBoard's logs.
        settings: keys of the config, which go on top of the file's. ``model``, ``scheme``,
            ``channel``, ``impairments`` and ``layout`` may be objects. A ``model`` stays as it
            is: the result holds a trained copy.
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
    with torch.random.fork_rng(devices=[]), _quiet():
        torch.manual_seed(chosen.seed)  # A user's own module draws from the global generator.
        demapper, description = _model(chosen, data)
        if overwrite and is_first_rank():
            for events in (folder / _LOGS).glob("events.out.tfevents.*"):
                events.unlink()
        keeper = _Keeper(folder, description, chosen, reporter(progress, "Training"), on_validation)
        module = DemapperModule(demapper.train(), data.scheme, data.packet_bytes, chosen)
        ranks, local = (int(os.environ.get(key, 1)) for key in ("WORLD_SIZE", "LOCAL_WORLD_SIZE"))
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
            num_sanity_val_steps=0,
            reload_dataloaders_every_n_epochs=1,
            use_distributed_sampler=False,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
        )
        trainer.fit(module, datamodule=data, ckpt_path=checkpoint if resumed else None)
        keeper.save_weights(trainer, module)
    file = folder / weights.MODEL_FILE
    return Training(demapper.eval(), description.model, file, keeper.history, chosen.receiver)


def _model(config: TrainingConfig, data: SlotData) -> tuple[nn.Module, weights.Description]:
    model = config.model
    if isinstance(model, Receiver):  # Its demapper is what learns.
        model = getattr(model, "demapper", model)
    if config.weights is not None:
        before = weights.read_weights(config.weights, None)[1]
        scheme = before.scheme if before.model == "grid" else data.scheme  # That suits any users.
        demapper = weights.load_demapper(scheme, config.weights, model)
        name, settings = before.model, before.model_settings
    elif isinstance(model, nn.Module):
        demapper, name = copy.deepcopy(model), models.name_of(model)
        settings = models.settings_of(model) | config.model_settings
    else:
        name, settings = model or "grid", config.model_settings
        settings = {"seed": config.seed} | settings if name in models.MODELS else settings
        demapper = models.build_model(name, data.scheme, settings)
    if isinstance(demapper, GridDemapper) and config.looped:
        demapper.feedback, settings = True, settings | {"feedback": True}
        demapper._settings["feedback"] = True
    if isinstance(demapper, GridDemapper) and any(k.link == "ideal" for k in config.simulated):
        raise InputError("grid learns nothing on the ideal link; give simulation the waveform link")
    if not any(parameter.requires_grad for parameter in demapper.parameters()):
        raise InputError(f"model {name} has no parameter to train")
    return demapper, weights.Description(
        scheme=data.scheme.name, model=name, model_settings=settings
    )


class _Keeper(lightning.Callback):
    """Reports progress, and after each validation writes the checkpoint and the weights."""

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
        self.history: list[Measures] = []

    def state_dict(self) -> dict[str, Any]:
        return {"history": self.history}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.history = state["history"]

    def on_train_epoch_start(self, trainer: lightning.Trainer, module: Any) -> None:
        torch.manual_seed(
            (self.config.seed + trainer.global_step * trainer.world_size + trainer.global_rank)
            % (1 << 63)
        )

    def on_train_batch_end(self, trainer: lightning.Trainer, *_: Any) -> None:
        if self.progress is not None:
            self.progress(trainer.global_step, self.config.steps)

    def on_train_epoch_end(self, trainer: lightning.Trainer, module: Any) -> None:
        if self.history and self.history[-1]["step"] == trainer.global_step:
            return  # On resuming, Lightning ends the saved epoch once more.
        measures: Measures = {"step": trainer.global_step, "learned": {}, "analytic": {}}
        for key, value in trainer.callback_metrics.items():
            if key.startswith("validation_"):
                measure, name = key.removeprefix("validation_").split("/")
                measures[name][measure] = float(value)
        self.history.append(measures)
        trainer.save_checkpoint(self.folder / CHECKPOINT_FILE)
        self.save_weights(trainer, module)
        if self.on_validation is not None:
            self.on_validation(measures)

    def save_weights(self, trainer: lightning.Trainer, module: DemapperModule) -> None:
        if trainer.is_global_zero:
            training = {
                "config": self.config.model_dump(mode="json"),
                "validation": self.history[-1],
            }
            description = self.description.model_copy(update={"training": training})
            weights.save_weights(module.demapper, description, self.folder / weights.MODEL_FILE)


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
