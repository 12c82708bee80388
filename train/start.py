"""The model that a training starts from."""

import torch
from torch import Tensor, nn

from ncma_torch.demapping.grid_network import GridDemapper
from ncma_torch.demapping.socket import demap_with, unwrapped
from ncma_torch.errors import InputError
from ncma_torch.experiments.settings import models, weights
from ncma_torch.experiments.settings.borrowing import evaluating, set_mode
from ncma_torch.experiments.settings.copying import copied
from ncma_torch.experiments.settings.demappers import load_demapper
from ncma_torch.experiments.settings.packing import check_values
from ncma_torch.experiments.settings.states import plain_name
from ncma_torch.receivers.base import Receiver
from ncma_torch.train.config import TrainingConfig
from ncma_torch.train.data import SlotData
from ncma_torch.train.own_model import check_state


def starting_model(config: TrainingConfig, data: SlotData) -> tuple[nn.Module, weights.Description]:
    """A module of the training's own, in the modes in which it learns."""
    model = config.model
    if isinstance(model, Receiver):  # Its demapper is what learns.
        model = getattr(model, "demapper", model)
    if config.weights is not None:
        before = weights.read_weights(config.weights, None)[1]
        scheme = before.scheme if before.model == "grid" else data.scheme  # That suits any users.
        demapper = load_demapper(scheme, config.weights, model)
        name, settings = before.model, before.model_settings
    elif isinstance(model, nn.Module):
        demapper, name = copied(model), models.name_of(model)
        settings = models.settings_of(model) | config.model_settings
    else:
        name, settings = model or "grid", config.model_settings
        settings = {"seed": config.seed} | settings if name in models.MODELS else settings
        demapper = models.build_model(name, data.scheme, settings)
    inner = unwrapped(demapper)
    if isinstance(inner, GridDemapper) and config.looped:
        inner.feedback, settings = True, settings | {"feedback": True}
        inner._settings["feedback"] = True
    if isinstance(inner, GridDemapper) and any(k.link == "ideal" for k in config.simulated):
        raise InputError("grid learns nothing on the ideal link; give simulation the waveform link")
    if not _learns(demapper):
        raise InputError(f"model {name} has no parameter to train")
    _set_modes(demapper)
    if name not in models.MODELS:
        _prepare(inner, data)
    return demapper, weights.Description(
        scheme=data.scheme.name, model=name, model_settings=settings
    )


def _learns(part: nn.Module) -> bool:
    return any(parameter.requires_grad for parameter in part.parameters())


def _set_modes(demapper: nn.Module) -> None:
    """Training mode, but for the parts that were put to rest.

    Where the whole model is in evaluation mode, the modes do not show those. They are then the
    frozen parts, and those that rested before the package called ``eval()``.
    """
    model = unwrapped(demapper)
    resting = [part for part in model.modules() if not part.training]
    if not model.training:
        noted = vars(model).get(weights.RESTING, ())
        frozen = [part for part in resting if [*part.parameters()] and not _learns(part)]
        resting = [each for part in frozen for each in part.modules() if not each.training]
        resting += [part for name, part in model.named_modules() if name in noted]
    set_mode(set_mode(demapper, False), True)  # Validation will need the first.
    for part in resting:
        # One that was loaded comes in evaluation mode, in which it skips slots of a new SNR.
        part.training = isinstance(part, GridDemapper) and _learns(part)


def _prepare(model: nn.Module, data: SlotData) -> None:
    """Give lazy parts their shapes, and refuse now what would fail later."""
    tensors = dict(model.named_parameters()) | dict(model.named_buffers())
    for name, tensor in tensors.items():
        if not nn.parameter.is_lazy(tensor):
            check_values(tensor, plain_name(name))
        if tensor.requires_grad and tensor.dtype in (torch.float16, torch.complex32):
            raise InputError(
                f"{plain_name(name)} is {tensor.dtype}, in which an optimiser's steps overflow; "
                "keep it in 32 bits, and give --precision 16-mixed"
            )
    for part in model.modules():  # A graph from the constructor would serve one step only.
        cached = {k: v for k, v in vars(part).items() if isinstance(v, Tensor) and not v.is_leaf}
        vars(part).update({key: tensor.detach() for key, tensor in cached.items()})
    if any(map(nn.parameter.is_lazy, tensors.values())):
        seen = data.training[0].observation.to(next(model.parameters()).device)
        with evaluating(model):
            demap_with(model, seen, data.scheme)
    check_state(model)
