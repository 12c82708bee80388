"""The model that a training starts from."""

import copy

from torch import nn

from ncma_torch.demapping.grid_network import GridDemapper
from ncma_torch.errors import InputError
from ncma_torch.experiments.settings import models, weights
from ncma_torch.receivers.base import Receiver
from ncma_torch.train.config import TrainingConfig
from ncma_torch.train.data import SlotData


def starting_model(config: TrainingConfig, data: SlotData) -> tuple[nn.Module, weights.Description]:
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
