"""The weights of learned demappers, as safetensors with a versioned description."""

import contextlib
import difflib
import json
import os
from importlib import resources
from pathlib import Path
from typing import Any, Literal

import pydantic
from torch import Tensor, nn

from ncma_torch import __version__
from ncma_torch.demapping.socket import unwrapped
from ncma_torch.errors import InputError
from ncma_torch.experiments.claims import Claim
from ncma_torch.experiments.settings.borrowing import set_mode
from ncma_torch.experiments.settings.config import PathName
from ncma_torch.experiments.settings.refusals import describe
from ncma_torch.experiments.settings.states import tensors_of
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
