"""Learned demappers: from a name and settings to a module, and back."""

import contextlib
import dataclasses
import importlib
import inspect
import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor, nn
from torch.nn.utils.parametrize import type_before_parametrizations

from ncma_torch._checks import plain
from ncma_torch.demapping.grid_network import GridDemapper
from ncma_torch.demapping.socket import unwrapped
from ncma_torch.demapping.symbol_network import SymbolDemapper
from ncma_torch.errors import InputError, unknown_choice
from ncma_torch.experiments.settings.hashing import hash_of
from ncma_torch.experiments.settings.same_run import CODE
from ncma_torch.modulation.scheme import Scheme

MODELS = {"grid": GridDemapper, "symbol": SymbolDemapper}
_DATACLASS = "__dataclass__"


def build_model(name: str | type[nn.Module], scheme: Scheme, settings: dict[str, Any]) -> nn.Module:
    """``grid``, ``symbol``, or a user's ``module:Class``, made as ``Class(scheme, **settings)``.

    The scheme is left out if the class takes nothing, or if ``settings`` give its first argument.
    """
    kind = MODELS.get(name) or _imported(name) if isinstance(name, str) else name
    first = _arguments(kind)[:1]
    schemes = [scheme] if first and first[0].name not in settings else []
    try:
        return kind(*schemes, **_as_arguments(kind, settings))
    except InputError:
        raise
    except Exception as error:  # A user's class may raise anything at wrong settings.
        raise InputError(
            f"model {name} cannot be made from (scheme, **{settings}): {error!s:.200}"
        ) from error


def own_code(models: Iterable[object]) -> dict[str, str]:
    """A hash of the code behind each ``module:Class`` among these, under a name for messages."""
    names = sorted({name for name in models if isinstance(name, str) and name not in MODELS})
    return {CODE + name: hash_of(_imported(name)) for name in names}


def class_of(model: nn.Module) -> type[nn.Module]:
    """As its author wrote it, before torch wrapped or parametrized it."""
    return type_before_parametrizations(unwrapped(model))


def name_of(model: nn.Module | type[nn.Module]) -> str:
    """What :func:`build_model` takes to find its class."""
    kind = model if isinstance(model, type) else class_of(model)
    for name, shipped in MODELS.items():
        if kind is shipped:
            return name
    script = getattr(sys.modules.get("__main__"), "__file__", None) or "__main__"
    module = Path(script).stem if kind.__module__ == "__main__" else kind.__module__
    return f"{module}:{kind.__name__}"


def settings_of(model: nn.Module) -> dict[str, Any]:
    """The arguments that it was made with, as far as attributes of the same names show them."""
    kept, settings = vars(unwrapped(model)), {}
    kept = kept["_settings"] if isinstance(kept.get("_settings"), dict) else kept
    for place, argument in enumerate(_arguments(class_of(model))):
        # A first argument with a default is named, or it would be taken for the scheme.
        fallback = argument.default if not place and argument.name != "scheme" else ...
        if argument.kind is not argument.VAR_KEYWORD:
            with contextlib.suppress(InputError):
                settings[argument.name] = as_json(kept.get(argument.name, fallback), argument.name)
    return settings


def as_json(value: Any, name: str) -> Any:
    """Settings as a file holds them. A dataclass is its fields, and its name under a key."""
    value = value if isinstance(value, (Tensor, np.ndarray, list, tuple)) else plain(value)
    if dataclasses.is_dataclass(value) and not isinstance(value, (type, nn.Module, Scheme)):
        fields = {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.init}
        value = {_DATACLASS: type(value).__name__} | fields
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        return {key: as_json(item, f"{name}.{key}") for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        items = [as_json(item, name) for item in value]
        return items if isinstance(value, list) else tuple(items)
    if value is None or isinstance(value, (int, float, str)):
        return value
    raise InputError(
        f"settings must be numbers, text, and lists, dicts or dataclasses of them, but {name} is "
        f"{value!r:.60}; leave it to the class, or give the model as an object"
    )


def _as_arguments(kind: type[nn.Module], settings: dict[str, Any]) -> dict[str, Any]:
    """With its dataclasses, which only the class's own module and signature can supply."""
    known = dict(getattr(kind.__init__, "__globals__", {}))
    for argument in _arguments(kind):
        hints = known.get(str(argument.annotation)), argument.annotation, type(argument.default)
        for hint in filter(dataclasses.is_dataclass, hints):
            known[name := hint.__name__] = hint  # type: ignore[union-attr]
            if isinstance(value := settings.get(argument.name), dict):  # As from YAML.
                settings = settings | {argument.name: {_DATACLASS: name} | value}

    def made(value: Any) -> Any:
        if type(value) in (list, tuple):
            return type(value)(map(made, value))
        if not isinstance(value, dict):
            return value
        fields = {key: made(item) for key, item in value.items() if key != _DATACLASS}
        if _DATACLASS not in value:
            return fields
        found = known.get(value[_DATACLASS])
        if not (isinstance(found, type) and dataclasses.is_dataclass(found)):
            raise TypeError(f"its module has no dataclass {value[_DATACLASS]}")
        return found(**fields)

    return {key: made(value) for key, value in settings.items()}


def _arguments(kind: type[nn.Module]) -> list[inspect.Parameter]:
    bare = kind.__init__ is nn.Module.__init__
    return [] if bare else list(inspect.signature(kind.__init__).parameters.values())[1:]


def _imported(name: str) -> type[nn.Module]:
    module, _, attribute = name.partition(":")
    if not attribute or not all(part.isidentifier() for part in module.split(".")):
        raise InputError(f"{unknown_choice('model', name, MODELS)}, or give module:Class")
    sys.path.append(os.getcwd())  # A console script does not look there by itself.
    try:
        kind = getattr(importlib.import_module(module), attribute, None)
    except ImportError as error:
        remedy = "; run in the folder that holds it, or add that folder to PYTHONPATH"
        missing = isinstance(error, ModuleNotFoundError) and error.name == module.partition(".")[0]
        raise InputError(f"cannot import model {name}: {error}{remedy * missing}") from None
    finally:
        sys.path.remove(os.getcwd())
    if not (isinstance(kind, type) and issubclass(kind, nn.Module)):
        raise InputError(f"model {name} is not a torch.nn.Module class in {module}")
    return kind
