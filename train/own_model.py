"""What a user's own module needs of Lightning, beyond what the shipped ones do."""

from typing import Any

import lightning
import torch
from torch import nn

from ncma_torch.errors import InputError
from ncma_torch.experiments.settings.states import fill, make_room, plain_name
from ncma_torch.experiments.settings.weights import savable


def check_state(model: nn.Module) -> None:
    """Refuse a module whose state would not be saved, or would not load again."""
    tensors = savable(model)
    if any(key.endswith("_extra_state") for key in model.state_dict()):
        fill(model, tensors, "its own saved state")


class OwnModel(lightning.LightningModule):
    demapper: nn.Module

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        make_room(self, checkpoint["state_dict"])

    def on_validation_end(self) -> None:
        """Lightning called ``eval()``, and now restores only each part's flag.

        A class with a ``train`` of its own may have more to undo, such as merged weights.
        """
        self.demapper.train()

    def on_after_backward(self) -> None:
        for name, parameter in self.demapper.named_parameters():
            if (gradient := parameter.grad) is None:
                continue
            if gradient.layout != torch.strided:
                if parameter.layout != torch.strided:
                    raise InputError(
                        f"{plain_name(name)} is a sparse parameter, which cannot be trained; keep "
                        "its values as a dense one"
                    )
                parameter.grad = gradient.to_dense()
            elif gradient.is_conj():  # Optimisers cannot view it as real.
                parameter.grad = gradient.resolve_conj()

    def on_train_batch_end(self, *_: Any, **__: Any) -> None:
        if self.trainer.global_step == 1:  # Some state exists only once the model has run.
            savable(self.demapper)
