"""What an object holds, without what torch keeps in it for its own bookkeeping."""

import contextlib
import functools
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextvars import ContextVar
from typing import Any

import torch
from torch import Tensor, nn

_COMPILER = ("dynamo_ctx", "forward", "_forward", "get_compiler_config")
_LAZY = ("_load_hook", "_initialize_hook")
_NOTES = ("_ncma_", "_torchdynamo_")  # What this package and the compiler note on a module.
_OF_EVERY_MODULE = frozenset([*vars(nn.Module()), "_compiled_call_impl"])
_OUTPUTS = ContextVar("outputs", default=frozenset[str]())


def state_of(part: object) -> dict[str, Any]:
    kind, values = type(part), dict(getattr(part, "__dict__", {}))
    slots = (name for base in kind.__mro__ for name in vars(base).get("__slots__", ()))
    values |= {name: getattr(part, name, None) for name in slots if not name.startswith("__")}
    if isinstance(part, nn.Module):
        values = _of_module(part, values)
    cached = functools.cached_property
    return {k: v for k, v in values.items() if not isinstance(getattr(kind, k, None), cached)}


def is_path(value: object) -> bool:
    """Also a text that is an absolute path, or the name of a file that holds something."""
    if not isinstance(value, str):
        return isinstance(value, os.PathLike)
    named = ("." in value or os.sep in value) and is_filled(value)
    return named or (os.path.isabs(value) and len(value) > 1)


def is_filled(path: str) -> bool:
    """An empty file, as a flag is, counts as missing. So do source code, logs and outputs."""
    readable = os.path.isfile(path) and os.access(path, os.R_OK)
    if not readable or path.endswith((".py", ".log")):
        return False
    return os.path.getsize(path) > 0 and os.path.realpath(path) not in _OUTPUTS.get()


@contextlib.contextmanager
def as_outputs(paths: Iterable[os.PathLike[str]]) -> Iterator[None]:
    """A model may hold the path of a file that its run writes. That file is no input."""
    token = _OUTPUTS.set(frozenset(map(os.path.realpath, paths)))
    try:
        yield
    finally:
        _OUTPUTS.reset(token)


def _of_module(part: nn.Module, values: dict[str, Any]) -> dict[str, Any]:
    tables = part._parameters, part._buffers, part._modules
    held: dict[str, Any] = {key: item for table in tables for key, item in table.items()}
    if isinstance(part, torch.jit.ScriptModule):  # Its state and code live in C++.
        with contextlib.suppress(AttributeError, RuntimeError):  # A container has no code.
            code, constants = part.code_with_constants
            held["_code"] = re.sub(r"___torch_mangle_\d+\.", "", code), constants.const_mapping
        return held
    if graphs := [str(each) for each in values.values() if isinstance(each, torch.fx.Graph)]:
        # What tracing noted on its nodes leads to much of the compiler, and differs by process.
        return {k: v for k, v in values.items() if isinstance(v, Tensor)} | held | {"_code": graphs}
    for key in sorted(key for key in _OF_EVERY_MODULE if key.endswith("_hooks")):
        if isinstance(hooks := values.get(key), Mapping) and hooks:
            held[key] = [*hooks.values()]  # They are filed under numbers that count up.
    skipped = _COMPILER * ("dynamo_ctx" in values) + _LAZY * ("_initialize_hook" in values)
    # The private attributes of torch's own layers come and go with its versions.
    torchs = all(base.__module__.startswith("torch.") for base in type(part).__mro__[:-1])
    private = ("_",) if torchs else _NOTES
    own = {k: v for k, v in values.items() if k not in _OF_EVERY_MODULE and k not in skipped}
    return {key: value for key, value in own.items() if not key.startswith(private)} | held
