"""Saving a learned demapper, and making it again from its file."""

import os
import warnings
from pathlib import Path
from typing import Any

import torch
from torch import nn

from ncma_torch.demapping.socket import unwrapped
from ncma_torch.errors import InputError
from ncma_torch.experiments.claims import BriefClaim
from ncma_torch.experiments.settings.config import PathName
from ncma_torch.experiments.settings.copying import copied
from ncma_torch.experiments.settings.models import (
    MODELS,
    as_json,
    build_model,
    class_of,
    name_of,
    settings_of,
)
from ncma_torch.experiments.settings.packing import is_plain
from ncma_torch.experiments.settings.states import fill
from ncma_torch.experiments.settings.tensor_files import write_tensors
from ncma_torch.experiments.settings.weights import (
    MODEL_FILE,
    Description,
    read_weights,
    remember,
    savable,
    trainings_of,
    weights_path,
)
from ncma_torch.modulation.scheme import Scheme


def save_demapper(
    demapper: nn.Module,
    scheme: Scheme | str,
    path: PathName,
    *,
    settings: dict[str, Any] | None = None,
    overwrite: bool = False,
) -> str:
    """Save a model for `load_demapper`, and for `--receiver learned --weights PATH`.

    It is made again as `Class(scheme, **settings)`, or without the scheme if it takes none.
    A warning says so if that fails, and the weights are saved all the same.

    Args:
        demapper: the model.
        scheme: that which it is for, or its name.
        path: a safetensors file, or an existing folder for `model.safetensors`.
        settings: by default, each argument of the class is read from the attribute of its name.
        overwrite: replace a file that exists.

    Returns:
        What to give as `--model`: `module:Class` for a class of your own.

    Examples:
        >>> import ncma_torch as nt
        >>> from ncma_torch.experiments import save_demapper
        >>> scheme = nt.Scheme.named("sr-ncma")
        >>> save_demapper(nt.SymbolDemapper(scheme), scheme, "mine.safetensors")
        'symbol'
    """
    if not isinstance(demapper, nn.Module):
        raise InputError(f"demapper must be a torch.nn.Module, got {demapper!r:.80}")
    scheme = scheme if isinstance(scheme, Scheme) else Scheme.named(scheme)
    settings = settings_of(demapper) if settings is None else as_json(settings, "settings")
    file = Path(path, MODEL_FILE) if os.path.isdir(path) else Path(path)
    description = Description(scheme=scheme.name, model=name_of(demapper), model_settings=settings)
    # It may have learnt more since, so of its trainings only the data still hold.
    if data := [each for training in trainings_of(demapper) for each in training.get("data", ())]:
        description.training = {"data": data}
    with BriefClaim([file], overwrite) as claim:
        write_tensors(tensors := savable(demapper), description.model_dump(), file, claim)
    try:
        with torch.random.fork_rng(devices=[]):
            again = build_model(class_of(demapper), scheme, settings)
        fill(again, tensors, "the saved state", description.model)
    except InputError as error:
        warnings.warn(f"commands cannot load {file}: {error}; give settings=", stacklevel=2)
    return description.model


def load_demapper(
    scheme: Scheme | str,
    weights: PathName | None = None,
    model: str | nn.Module | type[nn.Module] | None = None,
    trained: bool = True,
) -> nn.Module:
    """A learned demapper, ready for `NcmaReceiver(scheme, demapper)`.

    Args:
        scheme: that which the weights are for, or its name.
        weights: a file, a training's folder, or one of the SR-NCMA models that ship:
            `"learned"`, which is the default, or `"learned-iterative"`.
        model: `module:Class`, for weights of a user's own module, or its class, or such a
            module, of which a copy is filled. A file alone never makes anything be imported.
        trained: if false, the same model as it was before training.

    Returns:
        The module, in evaluation mode.

    Examples:
        >>> from ncma_torch.experiments import load_demapper
        >>> demapper = load_demapper("sr-ncma", "learned")
        >>> type(demapper).__name__, demapper.training
        ('GridDemapper', False)
    """
    scheme = scheme if isinstance(scheme, Scheme) else Scheme.named(scheme)
    tensors, description = read_weights(weights, scheme)
    path = weights_path(weights)
    own_class = isinstance(model, type) and issubclass(model, nn.Module)
    if not (own_class or model is None or isinstance(model, (str, nn.Module))):
        raise InputError(f"model must be module:Class, a module or its class, got {model!r:.80}")
    name = model or description.model if isinstance(model, str | None) else name_of(model)
    # A class may have moved to another module since, as from a notebook.
    saved = description.model.rpartition(":")[2]
    as_given = isinstance(model, nn.Module) and saved == type(model).__name__  # Wrapper and all.
    if not (model is not None or name in MODELS) or not (
        as_given or saved == name.rpartition(":")[2]
    ):
        own = f"if you trust that code, give --model {description.model}"
        remedy = "leave --model out" if description.model in MODELS else own
        raise InputError(f"{path} is for the model {description.model}; {remedy}")
    if isinstance(model, nn.Module):
        demapper = copied(model)
    else:
        demapper = build_model(model or name, scheme, description.model_settings)
    if trained:
        fill(demapper if as_given else unwrapped(demapper), tensors, path, description.model)
        for key, values in demapper.named_parameters():
            # A user's own model may hold infinities on purpose, as in a mask.
            if (
                is_plain(values)
                and (~values.isfinite() if name in MODELS else values.isnan()).any()
            ):
                raise InputError(
                    f"{path} holds NaN or infinite weights in {key}, so its training diverged; "
                    "take earlier weights, or train again at a lower learning rate"
                )
    return remember(demapper, description.training if trained else {})
