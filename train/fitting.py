"""Lightning's trainer, set up for a training and run to its end."""

import contextlib
import logging
import os
import warnings
from collections.abc import Iterator, Sequence

import lightning
import torch
from lightning.pytorch.callbacks import ModelSummary, ProgressBar
from lightning.pytorch.plugins.environments import LightningEnvironment, TorchElasticEnvironment

from ncma_torch.errors import RankLost
from ncma_torch.experiments.ranks import launched_as
from ncma_torch.train.board import Board, quiet_writer
from ncma_torch.train.checkpoints import SafeCheckpoints
from ncma_torch.train.config import TrainingConfig
from ncma_torch.train.data import SlotData
from ncma_torch.train.keeper import Keeper, Stopped
from ncma_torch.train.signals import held_signals


def make_trainer(
    config: TrainingConfig,
    device: torch.device,
    steps: int,
    checkpoints: SafeCheckpoints,
    board: Board,
    callbacks: Sequence[lightning.Callback],
) -> lightning.Trainer:
    ranks = launched_as().count
    local = int(os.environ.get("LOCAL_WORLD_SIZE", 1)) if ranks > 1 else 1
    return lightning.Trainer(
        accelerator=device.type,
        devices=local if ranks > 1 or device.type == "cpu" else [device.index],
        num_nodes=ranks // local,
        strategy="ddp_find_unused_parameters_true" if ranks > 1 else "auto",
        plugins=[checkpoints, TorchElasticEnvironment() if ranks > 1 else LightningEnvironment()],
        precision=config.precision,
        max_steps=steps,
        max_epochs=-1,
        gradient_clip_val=config.gradient_clip,
        logger=False if checkpoints.claim.read_only else board.logger,
        log_every_n_steps=min(10, config.validate_every),
        callbacks=[board, *callbacks],
        num_sanity_val_steps=-1,  # A whole validation, for the loss at the start.
        reload_dataloaders_every_n_epochs=1,
        use_distributed_sampler=False,
        inference_mode=False,  # A table that a model caches in validation must serve training too.
        enable_progress_bar=any(isinstance(each, ProgressBar) for each in callbacks),
        enable_model_summary=any(isinstance(each, ModelSummary) for each in callbacks),
    )


def fit(trainer: lightning.Trainer, data: SlotData, keeper: Keeper, resume: str | None) -> None:
    """Lightning would answer an interrupt with ``sys.exit``."""
    with held_signals() as keeper.signals, quiet_writer():
        try:
            trainer.fit(keeper.module, datamodule=data, ckpt_path=resume)
        except Stopped:
            raise KeyboardInterrupt if keeper.signals else RankLost from None
        except SystemExit:
            if isinstance(keeper.error, KeyboardInterrupt):
                raise keeper.error from None
            raise
    keeper.complete_files()


@contextlib.contextmanager
def quiet() -> Iterator[None]:
    """Lightning's hints are about choices that are made here on purpose."""
    loggers = [logging.getLogger(f"lightning.{name}") for name in ("pytorch", "fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="lightning")
        warnings.filterwarnings("ignore", "Detected call of `lr_scheduler.step")  # A skipped step.
        try:
            for logger in loggers:
                logger.setLevel(logging.WARNING)
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)
