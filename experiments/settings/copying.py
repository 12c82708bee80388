"""A copy of a user's module that shares no weight with it, where ``deepcopy`` alone would fail."""

import contextlib
import copy
import functools
import io
import logging
import threading
import types
from collections.abc import Iterator
from typing import Any, TypeVar

import torch
from torch import Tensor, nn

from ncma_torch.errors import InputError
from ncma_torch.experiments.settings.states import plain_name

Part = TypeVar("Part", bound=nn.Module)

# These stand for something outside the model, so the copy uses the same.
_OUTSIDE = (io.IOBase, threading.Thread)
_SHARED = (
    *(*_OUTSIDE, types.ModuleType, logging.Logger, torch.jit.ScriptFunction),
    *(type(threading.Lock()), type(threading.RLock()), threading.Condition, threading.local),
)
_COMPILED_CALL = "_compiled_call_impl"


def copied(part: Part) -> Part:
    """Its lambdas and hooks refer to the copy. An error names what cannot be copied."""
    found = dict(_walk(part, type(part).__name__, set(), root=True))
    values = [*found.values()]
    owned = {id(value) for value in values if isinstance(value, (nn.Module, Tensor))}
    memo: dict[int, Any] = {id(value): value for value in _writers(values, owned)}
    for value in values:
        if isinstance(value, _SHARED):
            memo[id(value)] = value
        elif isinstance(value, nn.Module) and "dynamo_ctx" in vars(value):
            memo[id(value.dynamo_ctx)] = value.dynamo_ctx
        elif isinstance(value, nn.UninitializedBuffer):
            kind: Any = type(value)  # torch's stub gives it the arguments of a Parameter.
            memo[id(value)] = kind(value.requires_grad, value.device, value.dtype)
        elif isinstance(value, Tensor) and not (value.is_leaf and value.layout == torch.strided):
            twin = value.detach().clone()
            learns = isinstance(value, nn.Parameter)
            memo[id(value)] = nn.Parameter(twin, value.requires_grad) if learns else twin
    holders = {
        id(value) for value in values if type(value) in (list, dict) and _holds(value, owned)
    }
    functions = _bound_functions(values, owned | holders)
    memo |= {id(function): _blank(function) for function in functions}
    owned |= holders | {id(function) for function in functions}
    try:
        twin_part: Part = copy.deepcopy(part, seeded := dict(memo))
    except Exception as error:  # Whatever a __reduce__ raises.
        name, value = next(_uncopyable(found, memo), (type(part).__name__, part))
        raise InputError(
            f"{name} is a {type(value).__name__}, which cannot be copied ({error!s:.100}); make it "
            "inside forward, or give the model as module:Class"
        ) from None
    for function in functions:
        _bind(function, owned, seeded)
    for value in values:
        if id(value) in seeded:
            _restore(value, seeded[id(value)], seeded)
    return twin_part


def _walk(
    value: Any, path: str, seen: set[int], root: bool = False
) -> Iterator[tuple[tuple[str, int], Any]]:
    """All that it holds under the names that a user would type, the innermost first."""
    if id(value) in seen or isinstance(value, (int, float, str, type, types.NoneType)):
        return
    seen.add(id(value))
    inside: dict[Any, Any] = {}
    if isinstance(value, nn.Module):
        tables = value._parameters, value._buffers, value._modules
        inside = {key: item for table in tables for key, item in table.items()}
        if not isinstance(value, torch.jit.ScriptModule):
            own = ("forward", "_forward", "dynamo_ctx") if "dynamo_ctx" in vars(value) else ()
            inside |= {key: item for key, item in vars(value).items() if key not in own}
    elif isinstance(value, dict):
        inside = value
    elif isinstance(value, (list, tuple, set)):
        inside = dict(enumerate(value))
    elif isinstance(value, functools.partial):
        inside = {"func": value.func, "args": value.args, "keywords": value.keywords}
    elif isinstance(value, Tensor):
        inside = {"hooks": value._backward_hooks}
    elif not isinstance(value, (*_SHARED, types.FunctionType, types.MethodType)):
        inside = dict(getattr(value, "__dict__", {}))
    for key, item in inside.items():
        yield from _walk(item, str(key) if root else f"{path}.{key}", seen)
    yield (plain_name(path), id(value)), value


def _writers(values: list[Any], owned: set[int]) -> Iterator[Any]:
    """What wraps a file or a thread. A copy of it might close or delete the user's."""
    outside = {id(value) for value in values if isinstance(value, _OUTSIDE)}
    for value in values:
        if outside and id(value) not in owned and not isinstance(value, dict):
            held = {id(item) for item in getattr(value, "__dict__", {}).values()}
            if held & outside and not held & owned:
                outside.add(id(value))
                yield value


def _uncopyable(found: dict[tuple[str, int], Any], memo: dict[int, Any]) -> Iterator[Any]:
    # Modules are left out, or a part that refers to its parent would get the blame.
    memo = memo | {id(value): value for value in found.values() if isinstance(value, nn.Module)}
    for (name, _), value in found.items():
        try:
            copy.deepcopy(value, dict(memo))
        except Exception:
            yield name, value


def _holds(value: Any, owned: set[int]) -> bool:
    if isinstance(value, types.MethodType):
        return id(value.__self__) in owned
    if type(value) in (list, tuple, dict):
        items = value.values() if isinstance(value, dict) else value
        return id(value) in owned or any(id(item) in owned for item in items)
    return id(value) in owned


def _captured(function: types.FunctionType) -> list[Any]:
    values = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):
            values.append(cell.cell_contents)
    return values


def _bound_functions(values: list[Any], owned: set[int]) -> list[types.FunctionType]:
    """Those that have captured a part of the model, also by way of other functions."""
    functions = [value for value in values if isinstance(value, types.FunctionType)]
    for function in functions:
        inner = (v for v in _captured(function) if isinstance(v, types.FunctionType))
        functions += [each for each in inner if each not in functions]
    bound: list[types.FunctionType] = []
    while more := [
        f for f in functions if f not in bound and any(_holds(v, owned) for v in _captured(f))
    ]:
        bound, owned = bound + more, owned | {id(function) for function in more}
    return bound


def _blank(function: types.FunctionType) -> types.FunctionType:
    cells = tuple(types.CellType() for _ in function.__closure__ or ())
    twin = types.FunctionType(function.__code__, function.__globals__, closure=cells)
    for name in functools.WRAPPER_ASSIGNMENTS:
        setattr(twin, name, getattr(function, name))
    return twin


def _bind(function: types.FunctionType, owned: set[int], memo: dict[int, Any]) -> None:
    def own(value: Any) -> Any:
        return copy.deepcopy(value, memo) if _holds(value, owned) else value

    twin = memo[id(function)]
    twin.__defaults__ = function.__defaults__ and tuple(map(own, function.__defaults__))
    twin.__kwdefaults__ = {k: own(v) for k, v in (function.__kwdefaults__ or {}).items()} or None
    vars(twin).update({key: own(value) for key, value in vars(function).items()})
    for cell, new in zip(function.__closure__ or (), twin.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):
            new.cell_contents = own(cell.cell_contents)


def _restore(value: Any, twin: Any, memo: dict[int, Any]) -> None:
    """What torch's own copying loses."""
    if isinstance(value, torch.jit.ScriptModule):  # Its copied parameters are no leaves.
        for path, parameter in [*twin.named_parameters()]:
            if not parameter.is_leaf:
                owner, _, name = path.rpartition(".")
                owner_part = functools.reduce(getattr, filter(None, owner.split(".")), twin)
                setattr(owner_part, name, parameter.detach().requires_grad_())
    elif isinstance(value, nn.Module) and _COMPILED_CALL in vars(value):
        vars(twin)[_COMPILED_CALL] = copy.deepcopy(vars(value)[_COMPILED_CALL], memo)
    elif isinstance(value, nn.Parameter) and not nn.parameter.is_lazy(value):
        for hook in (value._backward_hooks or {}).values() if value.requires_grad else ():
            twin.register_hook(copy.deepcopy(hook, memo))
