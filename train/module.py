"""The Lightning module: a demapper, always measured beside the analytic one."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn
from torch.optim.lr_scheduler import ReduceLROnPlateau

from ncma_torch.demapping.joint import JointDemapper
from ncma_torch.errors import InputError
from ncma_torch.experiments.sources.batch import LabelledSlots
from ncma_torch.train.choices import make_optimizer, make_schedule
from ncma_torch.train.config import TrainingConfig
from ncma_torch.train.course import DEMAPPERS, MEASURES, Measures, measure
from ncma_torch.train.data import SlotData
from ncma_torch.train.loop import Lesson, Rehearsal
from ncma_torch.train.losses import Judge
from ncma_torch.train.own_model import OwnModel
from ncma_torch.train.validation import Validator

_LOG_EVERY = 10
# What a callback can watch, each with its measure and demapper.
MONITORS = {f"validation_{key}/{name}": (key, name) for key in MEASURES for name in DEMAPPERS}
MONITORS["val_loss"] = "loss", "learned"


class DemapperModule(OwnModel):
    """Its schedule runs from the step ``began``, and starts there afresh if ``anew``.

    Attributes:
        validated: the last validation.
        scalars: the measures of this step, if it is one that is logged.
    """

    def __init__(
        self, demapper: nn.Module, data: SlotData, config: TrainingConfig, began: int, anew: bool
    ) -> None:
        super().__init__()
        self.demapper, self.analytic, self.config = demapper, JointDemapper("exact"), config
        self.scheme, self.began, self.anew = data.scheme, began, anew
        self.judge = Judge(data.scheme, data.packet_bytes, config.loss)
        self._lesson: Callable[[LabelledSlots], Lesson] = Lesson
        if config.looped:
            self._lesson = Rehearsal(data.scheme, demapper, data.packet_bytes).lesson
        self._validator = Validator(data.validation, demapper, self.judge, config.looped)
        self._groups: list[dict[str, Any]] = []
        self.validated: Measures = {}
        self.scalars: dict[str, Any] = {}

    def training_step(self, slots: LabelledSlots, number: int) -> Tensor:
        lesson, config, step = self._lesson(slots), self.config, self.global_step + 1
        llr = lesson.llr(self.demapper, self.scheme)
        loss = self.judge.loss(llr, lesson.slots)
        if not llr.requires_grad:
            raise InputError("the model's LLRs do not depend on any of its parameters")
        if not loss.requires_grad:
            raise InputError("the loss does not depend on the LLRs; compute it from them, in torch")
        self.scalars = {}
        if step == config.steps or not (step % _LOG_EVERY and step % config.validate_every):
            with torch.no_grad():
                analytic = lesson.llr(self.analytic, self.scheme)
                for name, each in zip(DEMAPPERS, (llr, analytic), strict=True):
                    for key, value in self.judge.measures(each, lesson.slots).items():
                        self.scalars[f"training_{key}/{name}"] = value
            self.log_dict(self.scalars, logger=False, batch_size=len(slots.bits))
        return loss

    def validation_step(self, *_: Any) -> None:
        """One step is a whole validation, since ranks may have unequal shares of it."""
        row = self.validate()
        scalars = {name: measure(row, *keys) or 0.0 for name, keys in MONITORS.items()}
        self.log_dict(scalars, logger=False, batch_size=1)
        schedule = self.lr_schedulers()
        if isinstance(schedule, ReduceLROnPlateau) and not self.trainer.sanity_checking:
            falling = schedule.mode == "min"
            schedule.step(row["learned"]["loss"] if falling else row["throughput"]["learned"])

    def validate(self) -> Measures:
        row = self._validator(self.device, self.global_rank, self.trainer.world_size)
        self.validated = {"step": self.global_step} | row
        return self.validated

    def configure_optimizers(self) -> Any:
        config = self.config
        optimizer = make_optimizer(
            config.optimizer, self.demapper.parameters(), config.learning_rate
        )
        schedule = make_schedule(config.schedule, optimizer, max(config.steps - self.began, 1))
        self._groups = [dict(group) for group in optimizer.param_groups]
        timing = {"interval": "step", "monitor": "val_loss", "strict": False}
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule} | timing}

    def lr_scheduler_step(self, scheduler: Any, metric: Any) -> None:
        if isinstance(scheduler, ReduceLROnPlateau):
            return  # It steps with each validation, so that the checkpoint holds its answer.
        try:
            scheduler.step()
        except ValueError as error:
            raise InputError(
                f"the schedule fails after step {self.global_step:,}: {error}; give one that lasts "
                f"for all {self.config.steps:,} steps"
            ) from None

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_load_checkpoint(checkpoint)
        if self.anew:
            checkpoint["lr_schedulers"] = []

    def on_train_start(self) -> None:
        if self.anew:  # The checkpoint has brought back the rate at which the old schedule ended.
            for group, fresh in zip(
                self.trainer.optimizers[0].param_groups, self._groups, strict=True
            ):
                group.update(fresh)
