"""The Lightning module: a demapper, always measured beside the analytic one."""

import math
from collections.abc import Callable
from typing import Any

import lightning
import torch
from torch import Tensor, nn

from ncma_torch.demapping.joint import JointDemapper
from ncma_torch.errors import InputError
from ncma_torch.experiments.sources.batch import LabelledSlots
from ncma_torch.modulation.scheme import Scheme
from ncma_torch.train import losses
from ncma_torch.train.config import TrainingConfig
from ncma_torch.train.loop import Lesson, Rehearsal

_WARM_UP = 0.05  # Of the steps.


class DemapperModule(lightning.LightningModule):
    def __init__(
        self, demapper: nn.Module, scheme: Scheme, packet_bytes: int, config: TrainingConfig
    ) -> None:
        super().__init__()
        self.demapper, self.analytic = demapper, JointDemapper("exact")
        self.scheme, self.packet_bytes, self.config = scheme, packet_bytes, config
        self._lesson: Callable[[LabelledSlots], Lesson] = Lesson
        if config.looped:
            self._lesson = Rehearsal(scheme, demapper, packet_bytes).lesson

    def training_step(self, slots: LabelledSlots, number: int) -> Tensor:
        loss = self._compare(slots, "training")
        if not loss.requires_grad:
            raise InputError("the model's LLRs do not depend on any of its parameters")
        return loss

    def validation_step(self, slots: LabelledSlots, number: int) -> None:
        self._compare(slots, "validation")

    def configure_optimizers(self) -> Any:
        optimizer = torch.optim.Adam(self.demapper.parameters(), self.config.learning_rate)
        steps = self.config.steps

        def factor(step: int) -> float:
            rise = min(1.0, (step + 1) / (_WARM_UP * steps))
            return rise * (1 + math.cos(math.pi * step / steps)) / 2

        scheduler = torch.optim.lr_scheduler.LambdaLR(optimizer, factor)
        return {
            "optimizer": optimizer,
            "lr_scheduler": {"scheduler": scheduler, "interval": "step"},
        }

    def _compare(self, slots: LabelledSlots, stage: str) -> Tensor:
        lesson = self._lesson(slots)
        learned = self._measure(lesson.llr(self.demapper, self.scheme), lesson.slots)
        with torch.no_grad():
            analytic = self._measure(lesson.llr(self.analytic, self.scheme), lesson.slots)
        scalars = {
            f"{stage}_{key}/{name}": value.detach()
            for name, measures in (("learned", learned), ("analytic", analytic))
            for key, value in measures.items()
        }
        self.log_dict(scalars, batch_size=len(slots.bits), sync_dist=stage == "validation")
        return learned["loss"]

    def _measure(self, llr: Tensor, slots: LabelledSlots) -> dict[str, Tensor]:
        right, code = losses.towards_truth(llr, slots), (self.scheme, self.packet_bytes)
        loss = entropy = losses.cross_entropy(right, slots.known)
        if self.config.loss == "decoded":
            loss = losses.decoded_cross_entropy(right, slots, *code)
        errors = losses.packet_error_rate(right.detach(), slots, *code)
        return {"loss": loss, "mutual_information": 1 - entropy, "packet_error_rate": errors}
