"""Learned demappers: from a name and settings to a module, and back."""

import importlib
import inspect
import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from torch import nn

from ncma_torch.demapping.grid_network import GridDemapper
from ncma_torch.demapping.symbol_network import SymbolDemapper
from ncma_torch.errors import InputError, unknown_choice
from ncma_torch.experiments.settings.hashing import hash_of
from ncma_torch.modulation.scheme import Scheme

MODELS = {"grid": GridDemapper, "symbol": SymbolDemapper}


def build_model(name: str | type[nn.Module], scheme: Scheme, settings: dict[str, Any]) -> nn.Module:
    """``grid``, ``symbol``, or a user's ``module:Class``, made as ``Class(scheme, **settings)``.

    The scheme is left out if the class takes nothing, or if ``settings`` give its first argument.
    """
    kind = MODELS.get(name) or _imported(name) if isinstance(name, str) else name
    first = _arguments(kind)[:1]
    schemes = [scheme] if first and first[0].name not in settings else []
    try:
        return kind(*schemes, **settings)
    except TypeError as error:
        raise InputError(
            f"model {name} cannot be made from (scheme, **{settings}): {error}"
        ) from None


def own_code(models: Iterable[object]) -> dict[str, str]:
    """A hash of the code behind each ``module:Class`` among these, under a name for messages."""
    names = sorted({name for name in models if isinstance(name, str) and name not in MODELS})
    return {f"the code of {name}": hash_of(_imported(name)) for name in names}


def name_of(model: nn.Module) -> str:
    """What :func:`build_model` takes to find its class."""
    kind = type(model)
    for name, shipped in MODELS.items():
        if kind is shipped:
            return name
    script = getattr(sys.modules.get("__main__"), "__file__", None) or "__main__"
    module = Path(script).stem if kind.__module__ == "__main__" else kind.__module__
    return f"{module}:{kind.__name__}"


def settings_of(model: nn.Module) -> dict[str, Any]:
    """The arguments that it was made with, as far as attributes of the same names show them."""
    kept, settings = getattr(model, "_settings", vars(model)), {}
    for place, argument in enumerate(_arguments(type(model))):
        # A first argument with a default is named, or it would be taken for the scheme.
        fallback = argument.default if not place and argument.name != "scheme" else ...
        if _is_json(value := kept.get(argument.name, fallback)):
            settings[argument.name] = value
    return settings


def _is_json(value: object) -> bool:
    if isinstance(value, (list, tuple)):
        return all(map(_is_json, value))
    return value is None or isinstance(value, (int, float, str))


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
        raise InputError(f"cannot import model {name}: {error}") from None
    finally:
        sys.path.remove(os.getcwd())
    if not (isinstance(kind, type) and issubclass(kind, nn.Module)):
        raise InputError(f"model {name} is not a torch.nn.Module class in {module}")
    return kind
