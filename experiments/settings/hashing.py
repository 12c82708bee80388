"""A hash of all that an object is made of: its state, its weights and its code."""

import contextlib
import dis
import functools
import hashlib
import itertools
import logging
import os
import random
import re
import sys
import types
from collections import deque
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

_PLAIN = (
    type(None),
    int,
    float,
    complex,
    str,
    bytes,
    bytearray,
    range,
    slice,
    os.PathLike,
    torch.dtype,
)
_LIBRARIES = ("builtins", "abc", "typing", "torch", "numpy", "scipy", "ncma_torch")
_MOST_DEPTH = 60
_COMPILER = ("dynamo_ctx", "forward", "_forward", "get_compiler_config")
_LAZY = ("_load_hook", "_initialize_hook", "_forward_pre_hooks_with_kwargs")
_NOTES = ("_ncma_", "_torchdynamo_")  # What this package and the compiler note on a module.


def hash_of(part: object) -> str:
    digest = hashlib.sha256()
    for piece in _pieces(part, {}, 0):
        digest.update(piece if isinstance(piece, bytes) else piece.encode(errors="replace") + b",")
    return digest.hexdigest()


def state_of(part: object) -> dict[str, Any]:
    kind, values = type(part), dict(getattr(part, "__dict__", {}))
    slots = (name for base in kind.__mro__ for name in vars(base).get("__slots__", ()))
    values |= {name: getattr(part, name, None) for name in slots if not name.startswith("__")}
    if kind.__name__ == "ConvertFrameBox":  # The first call of a compiled function fills it.
        return dict.fromkeys(values)
    if isinstance(part, torch.jit.ScriptModule):  # Its state and code live in C++.
        tables = part._parameters, part._buffers, part._modules
        values = {key: item for table in tables for key, item in table.items()}
        with contextlib.suppress(AttributeError, RuntimeError):  # A container has no code.
            code, constants = part.code_with_constants
            values["_code"] = re.sub(r"___torch_mangle_\d+\.", "", code), constants.const_mapping
        return values
    if isinstance(part, nn.Module) and (graph := _graph_of(values)):
        # What tracing noted on its nodes leads to much of the compiler, and differs by process.
        held = {key: item for key, item in values.items() if isinstance(item, Tensor)}
        return held | part._parameters | part._buffers | part._modules | {"_code": graph}
    if isinstance(part, nn.Module):
        # Hooks are filed under numbers that count up, which a lazy module also keeps.
        hooks = {k: v for k, v in values.items() if k.endswith("_hooks") and isinstance(v, Mapping)}
        values |= {key: [*table.values()] for key, table in hooks.items()}
        skipped = _COMPILER * ("dynamo_ctx" in values) + _LAZY * ("_initialize_hook" in values)
        values = {k: v for k, v in values.items() if not (k in skipped or k.startswith(_NOTES))}
        values.pop("training", None)
    cached = functools.cached_property
    return {k: v for k, v in values.items() if not isinstance(getattr(kind, k, None), cached)}


def _graph_of(values: dict[str, Any]) -> str:
    """The operations of a module from ``torch.fx`` or ``torch.export``."""
    return "".join(str(each) for each in values.values() if isinstance(each, torch.fx.Graph))


def _pieces(value: Any, seen: dict[int, tuple[int, object]], depth: int) -> Iterator[str | bytes]:
    """All that an object is made of, in an order that is the same in every process."""
    yield type(value).__qualname__
    if isinstance(value, _PLAIN):
        yield repr(value)
        return
    if depth > _MOST_DEPTH or isinstance(value, logging.Logger):  # One leads to all loggers.
        return
    if id(value) in seen:
        yield str(seen[id(value)][0])
        return
    # Whether equal constants are one object depends on how the code was loaded.
    if not isinstance(value, (tuple, frozenset, types.CodeType)):
        seen[id(value)] = len(seen), value
    inside: Any = ()
    if isinstance(value, Tensor):
        inside = _tensor(value)
    elif isinstance(value, (np.ndarray, np.generic)) and not value.dtype.hasobject:
        yield from (str(value.dtype), str(value.shape), value.tobytes())
    elif isinstance(value, torch.Generator):
        inside = (value.get_state(),)
    elif isinstance(value, np.random.Generator):
        inside = (value.bit_generator.state,)
    elif isinstance(value, np.random.RandomState):
        inside = (value.get_state(legacy=False),)
    elif isinstance(value, random.Random) and not isinstance(value, random.SystemRandom):
        inside = value.getstate()
    elif isinstance(value, Mapping):
        inside = itertools.chain(*value.items())
    elif isinstance(value, (set, frozenset)):
        inside = sorted(value, key=repr)
    elif isinstance(value, (list, tuple, deque, np.ndarray)):
        inside = value
    elif isinstance(value, types.CodeType):
        inside = value.co_code, value.co_names, value.co_consts
    elif isinstance(value, (types.MethodType, staticmethod, classmethod)):
        inside = value.__func__, getattr(value, "__self__", None)
    elif isinstance(value, (property, functools.partial)):
        inside = [getattr(value, key, None) for key in ("fget", "func", "args", "keywords")]
    elif isinstance(value, (type, types.FunctionType, types.BuiltinFunctionType, types.ModuleType)):
        inside = value.__name__, *_definition(value)
    else:
        inside = type(value), state_of(value)
    for item in inside:
        # What will not show its inside, such as a proxy of something gone, is known by its type.
        with contextlib.suppress(Exception):
            yield from _pieces(item, seen, depth + 1)


def _tensor(value: Tensor) -> tuple[object, ...]:
    if nn.parameter.is_lazy(value) or value.is_meta:
        return ()
    if value.is_nested:
        return value.unbind()
    dense = (value.dequantize() if value.is_quantized else value.detach()).cpu().to_dense()
    dense = dense.flatten().clone(memory_format=torch.contiguous_format)
    return value.dtype, *value.shape, dense.view(torch.uint8).numpy()


def _definition(value: Any) -> list[Any]:
    """What a user's class or function is defined by. A library's is known by its name."""
    if (getattr(value, "__module__", None) or "builtins").partition(".")[0] in _LIBRARIES:
        return []
    if isinstance(value, type):
        own = [v for k, v in vars(value).items() if callable(v) or not k.startswith(("__", "_abc"))]
        return [*value.__bases__, *own]
    if not isinstance(value, types.FunctionType):
        return []
    parts = [value.__code__, value.__defaults__, value.__kwdefaults__]
    for cell in value.__closure__ or ():
        with contextlib.suppress(ValueError):
            parts.append(cell.cell_contents)
    return [*parts, *_globals(value.__code__, value.__globals__)]


def _globals(code: types.CodeType, space: dict[str, Any]) -> Iterator[object]:
    """The global values that code reads, also as attributes of a user's own modules."""
    last = None
    for step in _instructions(code):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            yield (last := space.get(step.argval))
        elif step.opname in ("LOAD_ATTR", "LOAD_METHOD") and _is_own_module(last):
            yield (last := vars(last).get(step.argval))
        elif step.opname != "EXTENDED_ARG":
            last = None
        if isinstance(step.argval, types.CodeType):
            yield from _globals(step.argval, space)


@functools.lru_cache(maxsize=4096)
def _instructions(code: types.CodeType) -> tuple[dis.Instruction, ...]:
    """A base class from another package, such as Lightning, leads to much code."""
    return tuple(dis.get_instructions(code))


def _is_own_module(value: object) -> bool:
    if not isinstance(value, types.ModuleType) or "site-packages" in str(
        vars(value).get("__file__")
    ):
        return False
    return value.__name__.partition(".")[0] not in (*_LIBRARIES, *sys.stdlib_module_names)
