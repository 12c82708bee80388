"""The weights of learned demappers, as safetensors with a versioned description."""

import contextlib
import difflib
import json
import os
import warnings
from importlib import resources
from pathlib import Path
from typing import Any, Literal

import pydantic
import torch
from torch import Tensor, nn

from ncma_torch import __version__
from ncma_torch.demapping.socket import unwrapped
from ncma_torch.errors import InputError
from ncma_torch.experiments.claims import Claim
from ncma_torch.experiments.settings.borrowing import set_mode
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
from ncma_torch.experiments.settings.refusals import describe
from ncma_torch.experiments.settings.states import fill, tensors_of
from ncma_torch.experiments.settings.tensor_files import MAX_BYTES, read_tensors, write_tensors
from ncma_torch.modulation.scheme import Scheme

MODEL_FILE = "model.safetensors"
SHIPPED = {"learned": "sr-ncma", "learned-iterative": "sr-ncma-iterative"}
RESTING = "_ncma_resting"  # On a module: its parts that were in evaluation mode before all were.
_TRAINING = "_ncma_training"  # Attributes survive a copy, and these two are in no hash.


class Description(pydantic.BaseModel):
    """What a file of weights is for. ``sha256`` is of the tensors, in the order of their names."""

    format: Literal["ncma-weights"] = "ncma-weights"
    format_version: Literal[1] = 1
    version: str = __version__
    scheme: str
    model: str
    model_settings: dict[str, Any] = {}
    training: dict[str, Any] = {}
    sha256: str = ""

    model_config = pydantic.ConfigDict(protected_namespaces=())


def weights_path(weights: PathName | None) -> Path:
    """A file, the output folder of a training, or the name of a model that ships."""
    if weights is None or _shipped(weights):
        name = SHIPPED[str(weights or "learned")]
        return Path(str(resources.files("ncma_torch.configs") / f"models/{name}.safetensors"))
    return Path(weights) / MODEL_FILE if os.path.isdir(weights) else Path(weights)


def _shipped(weights: PathName) -> bool:
    return str(weights) in SHIPPED and not os.path.exists(weights)


def save_weights(
    model: nn.Module, description: Description, path: Path, claim: Claim | None = None
) -> None:
    write_tensors(savable(model), description.model_dump(), path, claim)


def savable(model: nn.Module) -> dict[str, Tensor]:
    """The tensors of its file, or an error that names the part that no file can hold."""
    tensors = tensors_of(unwrapped(model))
    if (size := sum(tensor.nbytes for tensor in tensors.values())) > MAX_BYTES:
        largest = max(tensors, key=lambda key: tensors[key].nbytes)
        raise InputError(
            f"the model's state has {size >> 20:,} MiB, most of all {largest}, and a file holds "
            f"{MAX_BYTES >> 20:,}; register tables that can be made again with persistent=False"
        )
    return tensors


def remember(model: nn.Module, training: dict[str, Any]) -> nn.Module:
    """In evaluation mode, with a note of its training and of the parts that rested in it."""
    inner = unwrapped(model)
    vars(inner)[_TRAINING] = json.dumps(training)
    if inner.training:
        vars(inner)[RESTING] = [name for name, part in inner.named_modules() if not part.training]
    return set_mode(model, False)


def trainings_of(model: nn.Module) -> list[dict[str, Any]]:
    """``Description.training`` of it and of each part of it that was loaded or trained."""
    texts = (vars(part).get(_TRAINING, "{}") for part in model.modules())
    return [training for text in texts if (training := json.loads(text))]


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
    with Claim([file], overwrite) as claim:
        write_tensors(tensors := savable(demapper), description.model_dump(), file, claim)
    try:
        with torch.random.fork_rng(devices=[]):
            again = build_model(class_of(demapper), scheme, settings)
        fill(again, tensors, "the saved state", description.model)
    except InputError as error:
        warnings.warn(f"commands cannot load {file}: {error}; give settings=", stacklevel=2)
    return description.model


def read_weights(
    weights: PathName | None, scheme: Scheme | None
) -> tuple[dict[str, Tensor], Description]:
    if not os.path.exists(path := weights_path(weights)):
        raise InputError(
            f"cannot load {path}: there is no such file or folder; {_nearest(path)}weights takes a "
            f"safetensors file, the folder of a training, or {' or '.join(SHIPPED)}"
        )
    tensors, stored = read_tensors(path)
    try:
        description = Description(**stored)
    except pydantic.ValidationError as error:
        raise InputError(f"{path} holds no weights of this version: {describe(error)}") from None
    if scheme is not None and description.scheme != scheme.name:
        own = weights is not None and not _shipped(weights)
        raise InputError(
            f"{path if own else 'the shipped model'} is for {description.scheme}, not "
            f"{scheme.name}; give --scheme {description.scheme}, or other --weights from ncma train"
        )
    return tensors, description


def _nearest(path: Path) -> str:
    """A question that offers this path, with each missing part replaced by a similar name."""
    found = Path()
    for part in path.parts:
        if not os.path.exists(found / part):
            names = [*SHIPPED] * (len(path.parts) == 1)
            with contextlib.suppress(OSError, ValueError):
                names += os.listdir(found)
            whole = [name for name in names if name == f"{part}.safetensors"]
            if not (similar := whole or difflib.get_close_matches(part[:255], names, n=1)):
                return ""
            part = similar[0]
        found /= part
    return f"did you mean {found}? "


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
