"""What a user's own class or function is defined by. A library's is known by its name alone."""

import contextlib
import dataclasses
import enum
import inspect
import sys
from collections.abc import Iterator
from types import FunctionType, ModuleType
from typing import Any

from ncma_torch.experiments.settings.source_code import Chain, code_of

_LIBRARIES = {"torch", "numpy", "scipy", "ncma_torch"}
_GENERATED = ("__create_fn__", "__annotate__", "namedtuple_")
_INSTALLED = ("site-packages", "dist-packages")


def is_standard(module: object) -> bool:
    """Whether a module of this name comes with Python. A user's ``code.py`` may shadow one."""
    package = str(module).partition(".")[0]
    file = getattr(sys.modules.get(package), "__file__", None) or ""
    prefixes = sys.base_prefix, sys.base_exec_prefix
    return package in sys.stdlib_module_names and (not file or file.startswith(prefixes))


class Definitions:
    """An installed package is a library, unless a part that the user gave is of its classes."""

    def __init__(self) -> None:
        self._given: set[str] = set()

    def adopt(self, part: object) -> None:
        defined = part if isinstance(part, (type, FunctionType)) else type(part)
        self._given.add(str(defined.__module__).partition(".")[0])

    def is_own(self, value: object) -> bool:
        """For a class, a function or a Python module."""
        module = value.__name__ if isinstance(value, ModuleType) else value.__module__
        if isinstance(value, FunctionType):  # A wrapper takes the __module__ of what it wraps.
            module = value.__globals__.get("__name__", "__main__")
            origin = value.__code__.co_qualname, value.__code__.co_name, module
            if any(each.startswith(_GENERATED) for each in origin):
                return False  # Python wrote it, and each version does so differently.
        package = str(module).partition(".")[0]
        file = str(getattr(sys.modules.get(module), "__file__", ""))
        if package in _LIBRARIES or is_standard(package):
            return False
        return package in self._given or not any(folder in file for folder in _INSTALLED)

    def of_class(self, kind: type) -> Iterator[object]:
        """Its bases and members, without those that Python adds."""
        yield from kind.__bases__
        for name, member in sorted(vars(kind).items()):
            inner = inspect.unwrap(member) if isinstance(member, FunctionType) else None
            special = name[0] == name[-1] == "_" or name == "_abc_impl"
            if not special or (inner is not None and self.is_own(inner)):
                yield name, member
        if issubclass(kind, enum.Enum):
            yield [(each.name, each.value) for each in kind]
        if dataclasses.is_dataclass(kind):
            yield [(f.name, f.default, f.default_factory) for f in dataclasses.fields(kind)]

    def read_by(self, function: FunctionType) -> Iterator[object]:
        """The values of its closure, and the global ones that it reads."""
        cells = dict(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))
        for name in sorted(cells):
            with contextlib.suppress(ValueError):  # It has no value yet.
                yield cells[name].cell_contents
        found = dict(self._found(c, function.__globals__) for c in code_of(function).reads)
        yield from (value for chain, value in found.items() if chain)

    def _found(self, chain: Chain, space: dict[str, Any]) -> tuple[Chain, object]:
        """As far as it leads through a user's own modules. ``__name__`` and the like are none."""
        for count, name in enumerate(chain, 1):
            if name.startswith("__") or name not in space:
                break
            value = space[name]
            if count == len(chain) or not (isinstance(value, ModuleType) and self.is_own(value)):
                return chain[:count], value
            space = vars(value)
        return (), None
