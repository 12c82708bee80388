"""A hash of all that an object is made of: its settings, its weights and its code.

It does not depend on where any file lies, nor on the version of Python, unless some code has no
source: then it names that version.
"""

import contextlib
import enum
import functools
import hashlib
import os
import random
import sys
import types
from argparse import Namespace
from collections import deque
from collections.abc import Iterable, Mapping
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ncma_torch.experiments.files import digest
from ncma_torch.experiments.settings.definitions import Definitions, is_standard
from ncma_torch.experiments.settings.held_state import is_filled, is_path, state_of
from ncma_torch.experiments.settings.source_code import code_of

DIGITS = 12
PYTHON = f"py{sys.version_info.major}.{sys.version_info.minor}"

_PLAIN = (type(None), Number, str, bytes, bytearray, range, slice, torch.dtype)
_COMPILED = (types.BuiltinFunctionType, types.MethodDescriptorType, np.ufunc)
_DEFINED = (type, types.FunctionType, types.ModuleType)
# Of methods, properties, partial functions, caches and regular expressions.
_WRAPPED = ("__wrapped__", "__func__", "__self__", "fget", "func", "args", "keywords", "pattern")
_MOST_DEPTH = 60


def hash_of(part: object, reading: type | tuple[type, ...] = object) -> str:
    """``STATE``, or with a user's code ``STATE-CODE``, or without its source ``STATE-CODE-py3.11``.

    Of the values that functions read from outside, only those of the types ``reading`` count.
    """
    hasher = _Hasher(reading)
    hasher.definitions.adopt(part)
    hasher.add(part, 0)
    code = hashlib.sha256("\n".join(hasher.texts).encode()).hexdigest()[:DIGITS]
    pieces = hasher.state.hexdigest()[:DIGITS], code * bool(hasher.texts), PYTHON * hasher.bound
    return "-".join(filter(None, pieces))


class _Hasher:
    """It goes through an object in an order that is the same in every process."""

    def __init__(self, reading: type | tuple[type, ...]) -> None:
        self.reading, self.definitions = reading, Definitions()
        self.state, self.bound = hashlib.sha256(), False
        self.texts: list[str] = []
        self._seen: dict[int, tuple[int, object]] = {}

    def add(self, value: Any, depth: int) -> None:
        if is_path(value):
            self._note("path", _contents(os.fsdecode(value)))
        elif isinstance(value, (np.ndarray, np.generic)) and not value.dtype.hasobject:
            self._note(str(value.dtype), value.shape)
            self.state.update(value.tobytes())
        elif isinstance(value, _PLAIN) and not isinstance(value, enum.Enum):
            self._note(value)
        elif id(value) in self._seen:
            self._note("again", self._seen[id(value)][0])
        elif depth <= _MOST_DEPTH:
            # Whether equal constants are one object depends on how the code was loaded.
            if not isinstance(value, (tuple, frozenset)):
                self._seen[id(value)] = len(self._seen), value
            for item in self._inside(value):
                # What will not show its inside, such as a proxy of something gone, is left out.
                with contextlib.suppress(Exception):
                    self.add(item, depth + 1)
            self._note("end")

    def _note(self, *values: object) -> None:
        self.state.update(ascii(values).encode())

    def _inside(self, value: Any) -> Iterable[object]:
        if isinstance(value, _COMPILED):
            return (value.__name__,)
        if isinstance(value, _DEFINED):
            return self._definition(value)
        self._note(type(value).__name__)
        if isinstance(value, nn.Module):
            self.definitions.adopt(value)
        if (items := _items(value)) is not None:
            return items
        if is_standard(type(value).__module__):  # Its private attributes differ by version.
            return [getattr(value, key, None) for key in _WRAPPED]
        return type(value), state_of(value)

    def _definition(self, value: Any) -> Iterable[object]:
        own = self.definitions.is_own(value)
        if not (own and isinstance(value, types.ModuleType)):  # That is called after its file.
            self._note(value.__name__)
        if not own and isinstance(value, type):  # torch derives one for a parametrized module.
            return filter(self.definitions.is_own, value.__bases__)
        if not own:  # Such as the wrapper of torch.no_grad or torch.compile.
            return [vars(value).get("__wrapped__")] if isinstance(value, types.FunctionType) else ()
        if not isinstance(value, types.FunctionType):
            return self.definitions.of_class(value) if isinstance(value, type) else ()
        code = code_of(value)
        self.texts.append(code.text)
        self.bound |= not code.portable
        read = (each for each in self.definitions.read_by(value) if isinstance(each, self.reading))
        return value.__defaults__, value.__kwdefaults__, *read


def _items(value: Any) -> Iterable[object] | None:
    """Of the things that are known by their values."""
    if isinstance(value, Tensor):
        return _tensor(value)
    if isinstance(value, enum.Enum):
        return type(value), value.name, value.value
    if isinstance(value, torch.Generator):
        return (value.get_state(),)
    if isinstance(value, np.random.Generator):
        return (value.bit_generator.state,)
    if isinstance(value, np.random.RandomState):
        return (value.get_state(legacy=False),)
    if isinstance(value, random.Random) and not isinstance(value, random.SystemRandom):
        return value.getstate()
    if isinstance(value, (types.SimpleNamespace, Namespace)):
        return (vars(value),)
    if isinstance(value, Mapping) and value is not os.environ:
        return value.items()
    if isinstance(value, (set, frozenset)):
        return sorted(value, key=repr)
    return value if isinstance(value, (list, tuple, deque, np.ndarray)) else None


def _tensor(value: Tensor) -> tuple[object, ...]:
    if nn.parameter.is_lazy(value) or value.is_meta:
        return ()
    if value.is_nested:
        return value.unbind()
    dense = (value.dequantize() if value.is_quantized else value.detach()).cpu().to_dense()
    dense = dense.flatten().clone(memory_format=torch.contiguous_format)
    return value.dtype, *value.shape, dense.view(torch.uint8).numpy()


def _contents(path: str) -> str | None:
    """A path stands for what its file holds. That of a folder stands for nothing."""
    if not is_filled(path):
        return None
    file = os.stat(path)
    return _digest(os.path.abspath(path), file.st_ino, file.st_size, file.st_ctime_ns)


@functools.lru_cache(maxsize=256)
def _digest(path: str, *version: int) -> str:
    return digest(Path(path))
