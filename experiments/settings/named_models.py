"""Several trained models in one job, each under its own name: ``weights`` and ``model``."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator
from torch import nn

from ncma_torch.errors import InputError
from ncma_torch.experiments.files import told_apart
from ncma_torch.experiments.settings.locations import named_paths
from ncma_torch.experiments.settings.models import MODELS, name_of
from ncma_torch.experiments.settings.values import as_text, listed, name_or_module
from ncma_torch.experiments.settings.weights import MODEL_FILE

Part = str | nn.Module


def _weights(value: Any) -> str | dict[str, str]:
    if isinstance(value, Mapping):
        pairs: list[tuple[str | None, str]] = [
            (str(name), _path(each)) for name, each in value.items()
        ]
    elif isinstance(value, (list, tuple)):
        pairs = _pairs([*value])
    elif not isinstance(value, str) or (pairs := named_paths(value)) == [(None, value)]:
        return _path(value)
    bare = [_stem(path) for name, path in pairs if name is None]
    if len(set(bare)) < len(bare):
        raise InputError(f"weights has a model twice, got {value!r:.200}; leave one out")
    made = iter(told_apart(bare))
    names = [next(made) if name is None else name for name, _ in pairs]
    if not pairs or len(set(names)) < len(names) or not all([*names, *(p for _, p in pairs)]):
        raise InputError(
            "weights needs a name of its own and a path for each model, as in "
            f"small=runs/a,large=runs/b; got {value!r:.200}"
        )
    return {name: path for name, (_, path) in zip(names, pairs, strict=True)}


def _pairs(value: Any) -> list[tuple[str | None, str]]:
    if isinstance(value, list):
        return [pair for each in value for pair in _pairs(each)]
    return named_paths(value) if isinstance(value, str) else [(None, _path(value))]


def _path(value: Any) -> str:
    path = value.weights if _is_training(value) else value
    if isinstance(path, (nn.Module, Mapping, list, tuple, type(None))):
        raise InputError(
            "weights takes files, folders of trainings and what train returns, got a "
            f"{type(value).__name__}; a module goes in receiver"
        )
    return str(path)


def _stem(path: str) -> Path:
    file = Path(os.path.abspath(path))
    if file.name == MODEL_FILE:
        return file.parent
    return file if os.path.isdir(file) or file.suffix != ".safetensors" else file.with_suffix("")


def _is_training(value: object) -> bool:
    """``train`` imports this package, so its result is known by its shape."""
    return not isinstance(value, nn.Module) and all(
        hasattr(value, key) for key in ("weights", "model", "demapper")
    )


def _models(value: Any) -> Part | dict[str, Part]:
    """Several are filed under the name of their weights, or else under their own."""
    if isinstance(value, Mapping):
        return {str(name): name_or_module(each) for name, each in value.items()}
    parts, models = [*map(name_or_module, listed(value))], dict[str, Part]()
    for part in parts:
        name, _, model = part.rpartition("=") if isinstance(part, str) else ("", "", part)
        models[name or class_name(model)] = model
    return parts[0] if [*models.values()] == parts[:1] else models


def class_name(model: Part) -> str:
    return model if isinstance(model, str) else name_of(model)


def _spelt(models: Part | dict[str, Part]) -> str | dict[str, str]:
    if isinstance(models, dict):
        return {name: as_text(model) for name, model in models.items()}
    return as_text(models)


Weights = Annotated[str | dict[str, str], PlainValidator(_weights), PlainSerializer(lambda v: v)]
Models = Annotated[Part | dict[str, Part], PlainValidator(_models), PlainSerializer(_spelt)]


def with_trainings(values: dict[str, Any]) -> dict[str, Any]:
    """Unchecked settings, with the files and own modules of the trainings among them."""
    weights, receiver = values.get("weights"), values.get("receiver")
    trainings = {
        str(each.weights): each
        for each in _members(weights) + _members(receiver)
        if _is_training(each)
    }
    if not trainings:
        return values
    if chosen := [each for each in _members(receiver) if _is_training(each)]:
        if weights is not None:
            raise InputError("receiver holds a training, and weights is given too; put all in one")
        if isinstance(receiver, Mapping):
            weights = {str(k): each for k, each in receiver.items() if _is_training(each)}
            receiver = {k: str(k) if _is_training(v) else v for k, v in receiver.items()}
        else:
            names = iter(weights := _weights(chosen))
            receiver = [next(names) if _is_training(each) else each for each in _members(receiver)]
        values = values | {"receiver": receiver}
    paths, model = _weights(weights), values.get("model")
    own = {path: each.demapper for path, each in trainings.items() if each.model not in MODELS}
    if isinstance(paths, str):
        model = own.get(paths) if model is None else model
    elif own:
        model = {name: own[path] for name, path in paths.items() if path in own} | by_name(model)
    return values | {"weights": paths} | ({} if model is None else {"model": model})


def _members(value: Any) -> list[Any]:
    return [*value.values()] if isinstance(value, Mapping) else [*listed(value)]


def by_name(model: Any) -> dict[str, Part]:
    models = {} if model is None else _models(model)
    return models if isinstance(models, dict) else {class_name(models): models}
