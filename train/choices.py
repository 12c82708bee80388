"""The loss, the optimiser and its schedule among the settings: by name, or as callables."""

import functools
import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from types import FunctionType
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator
from torch import nn, optim
from torch.optim import Optimizer, lr_scheduler
from torch.optim.lr_scheduler import LRScheduler

from ncma_torch._spelling import check_keys, name_and_changes, spelt
from ncma_torch.errors import InputError, unknown_choice
from ncma_torch.experiments.settings.hashing import hash_of
from ncma_torch.experiments.settings.parts import describe_part

Choice = str | Callable[..., Any]


def cosine(optimizer: Optimizer, steps: int, warm_up: float = 0.05) -> LRScheduler:
    """A linear rise over the share ``warm_up`` of the steps, times half a cosine down to zero."""
    if not 0 <= warm_up <= 1:
        raise ValueError(f"warm_up is a share of the steps, from 0 to 1, got {warm_up}")

    def factor(step: int) -> float:
        rise = (step + 1) / max(warm_up * steps, step + 1)
        return rise * (1 + math.cos(math.pi * step / steps)) / 2

    return lr_scheduler.LambdaLR(optimizer, factor)


_LOSSES = ("llr", "decoded")
_OPTIMIZERS: dict[str, Any] = {
    name.lower(): getattr(optim, name)
    for name in ("Adam", "AdamW", "SGD", "RMSprop", "Adagrad", "Adamax", "NAdam", "RAdam")
}
_SCHEDULES: dict[str, Any] = {
    "cosine": cosine,
    "constant": lambda optimizer: lr_scheduler.LambdaLR(optimizer, lambda step: 1.0),
    "step": lr_scheduler.StepLR,
    "exponential": lr_scheduler.ExponentialLR,
    "plateau": lr_scheduler.ReduceLROnPlateau,
}
# The last is where torch's built-in functions live.
_TORCHS_LOSSES = ("torch.nn.modules.loss", "torch.nn.functional", nn.functional.gelu.__module__)
_CONSTANT = (int, float, str, tuple, FunctionType, functools.partial)
_GIVEN = ("params", "lr", "optimizer", "steps", "last_epoch")  # By the training.


def make_optimizer(choice: Choice, parameters: Iterable[nn.Parameter], rate: float) -> Optimizer:
    return _made("optimizer", choice, _OPTIMIZERS, Optimizer, list(parameters), lr=rate)


def make_schedule(choice: Choice, optimizer: Optimizer, steps: int) -> LRScheduler:
    return _made("schedule", choice, _SCHEDULES, LRScheduler, optimizer, steps=steps)


def spans_the_steps(schedule: Choice) -> bool:
    """Whether it is made for a number of steps, and so has nothing left for further ones."""
    return _takes(_factory("schedule", schedule, _SCHEDULES), "steps")


def _made(key: str, choice: Choice, named: Any, kind: type, first: Any, **offered: Any) -> Any:
    factory = _factory(key, choice, named)
    try:
        made = factory(first, **{k: v for k, v in offered.items() if _takes(factory, k)})
    except (TypeError, ValueError, IndexError) as error:
        raise InputError(f"{key} {_text(choice)} cannot be made: {error}") from None
    if not isinstance(made, kind):
        raise InputError(f"{key} {_text(choice)} must return an {kind.__name__}, got {made!r:.80}")
    return made


def _takes(factory: Callable[..., Any], name: str) -> bool:
    bound = getattr(factory, "keywords", ())
    return name in inspect.signature(factory).parameters and name not in bound


def _factory(key: str, choice: Choice, named: dict[str, Any]) -> Callable[..., Any]:
    if not isinstance(choice, str):
        return choice
    name, changes = name_and_changes(choice, next(iter(named)))
    if (factory := named.get(name.lower())) is None:
        raise unknown_choice(key, name, named)
    known = [each for each in inspect.signature(factory).parameters if each not in _GIVEN]
    if "lr" in changes:
        raise InputError(f"{key} {choice} sets lr; give that as learning_rate (--learning-rate)")
    check_keys(f"setting of {key} {name}", changes, known)
    return functools.partial(factory, **{k: _value(k, v) for k, v in changes.items()})


def _value(key: str, text: str) -> Any:
    """A number, a truth value or a word; or several, as in ``betas=0.9/0.99``."""
    if "/" in text:
        return tuple(_value(key, part) for part in text.split("/"))
    try:
        number = float(text)
    except ValueError:
        return {"true": True, "false": False}.get(text.lower(), text)
    if not math.isfinite(number):
        raise InputError(f"{key} must be finite, got {text}")
    return int(text) if text.isdecimal() else number


def _checked(key: str, named: dict[str, Any], value: Any) -> Choice:
    if isinstance(value, Mapping):
        changes = {
            name: "/".join(map(str, each)) if isinstance(each, (list, tuple)) else each
            for name, each in value.items()
        }
        value = spelt(str(changes.pop("name", next(iter(named)))), changes)
    if not (isinstance(value, str) or callable(value)):
        raise InputError(
            f"{key} must be a name, a class or a function that makes one, since a copy of the "
            f"model is trained; got a {type(value).__name__}"
        )
    _factory(key, value, named)
    return value


def _loss(value: Any) -> Choice:
    if isinstance(value, type):
        raise InputError(f"got the class {value.__name__}; give an object, {value.__name__}(...)")
    if not callable(value) and value not in _LOSSES:
        raise unknown_choice("loss", value, _LOSSES)
    inner = value.func if isinstance(value, functools.partial) else value
    if getattr(inner, "__module__", None) in _TORCHS_LOSSES:
        raise InputError(
            f"loss is called with (llr, slots), which {_name(inner)} cannot take; wrap it in a "
            "function that gives it slots.bits"
        )
    return value


def _name(choice: Any) -> str:
    return str(getattr(choice, "__name__", type(choice).__name__))


def _text(choice: Any) -> str:
    """A function is known by its code and its constants, and not by the lists that it fills."""
    inner = choice.func if isinstance(choice, functools.partial) else choice
    if not isinstance(choice, (FunctionType, functools.partial)):
        return choice if isinstance(choice, str) else describe_part(choice)
    return f"<{_name(inner)} #{hash_of(choice, _CONSTANT)}>"


_AsText = PlainSerializer(_text)
Loss = Annotated[Choice, PlainValidator(_loss), _AsText]
Optimizers = Annotated[
    Choice, PlainValidator(lambda value: _checked("optimizer", _OPTIMIZERS, value)), _AsText
]
Schedules = Annotated[
    Choice, PlainValidator(lambda value: _checked("schedule", _SCHEDULES, value)), _AsText
]
