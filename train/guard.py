"""The callback that skips a step whose gradients are not finite."""

from typing import Any

import lightning
import torch

from ncma_torch.errors import InputError
from ncma_torch.train.course import Course

_MOST_SKIPPED = 25  # In a row. Loss scaling in 16 bits may skip a dozen to find its scale.


class Guard(lightning.Callback):
    """One freak slot must not ruin the weights. Ranks share gradients, so they agree."""

    def __init__(self, course: Course, steps: int) -> None:
        self.course, self.most = course, min(_MOST_SKIPPED, steps)

    def on_before_optimizer_step(self, trainer: Any, module: Any, optimizer: Any) -> None:
        course = self.course
        grads = [p.grad.flatten() for p in module.parameters() if p.grad is not None]
        if not grads or torch.cat(grads).isfinite().all():
            course.skipped_in_a_row = 0
            return
        optimizer.zero_grad(set_to_none=True)
        course.skipped += 1
        course.skipped_in_a_row += 1
        if course.skipped_in_a_row >= self.most:
            raise InputError(
                f"training stopped at step {trainer.global_step + 1:,}: the gradients of "
                f"{course.skipped_in_a_row} steps in a row were not finite; look for a root, a "
                "logarithm or a division at zero in the model, lower --learning-rate, or give "
                "--precision 32"
            )
