"""Which of a user's Lightning callbacks a training can take."""

from collections.abc import Sequence

import lightning
from lightning.pytorch import callbacks as known

from ncma_torch.errors import InputError, unknown_choice
from ncma_torch.train.module import MONITORS

_REFUSED = {
    known.GradientAccumulationScheduler: "a step is one batch; raise batch instead",
    known.StochasticWeightAveraging: "it needs a number of epochs; average saved weights instead",
    known.BatchSizeFinder: "it would run steps of its own; set batch",
    known.LearningRateFinder: "it would run steps of its own; set learning_rate",
}


def checked_callbacks(
    given: lightning.Callback | Sequence[lightning.Callback] | None,
) -> list[lightning.Callback]:
    callbacks = [*given] if isinstance(given, (list, tuple)) else [] if given is None else [given]
    for each in callbacks:
        if not isinstance(each, lightning.Callback):
            raise InputError(f"callbacks must be objects of lightning.Callback, got {each!r:.80}")
        for kind, why in _REFUSED.items():
            if isinstance(each, kind):
                raise InputError(f"callbacks cannot hold {type(each).__name__}, as {why}")
    # A class of the user's may log a measure of its own.
    if all(type(each).__module__.startswith("lightning.") for each in callbacks):
        names = [*MONITORS, "training_loss/learned", "step", "epoch"]
        for each in callbacks:
            if (monitor := getattr(each, "monitor", None)) not in (None, *names):
                raise unknown_choice(f"monitor of {type(each).__name__}", monitor, names)
    return callbacks  # type: ignore[return-value]
