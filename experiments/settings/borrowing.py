"""Using a researcher's own module in a job, and leaving it as it was."""

import contextlib
import functools
import itertools
from collections.abc import Callable, Iterator
from traceback import walk_tb
from typing import Any

import torch
from torch import nn

from ncma_torch.errors import InputError
from ncma_torch.experiments.settings.copying import Part, copied
from ncma_torch.experiments.settings.packing import check_values
from ncma_torch.experiments.settings.states import plain_name


def on_device(part: Part, device: torch.device) -> Part:
    """The module itself, or a copy of it if it is elsewhere, or lazy, so that a call changes it."""
    tensors = dict(itertools.chain(part.named_parameters(), part.named_buffers()))
    made = {name: each for name, each in tensors.items() if not nn.parameter.is_lazy(each)}
    if device.type != "meta":
        for name, tensor in made.items():
            check_values(tensor, plain_name(name))
    if len(made) == len(tensors) and all(each.device == device for each in made.values()):
        return part
    part = copied(part)
    for number, module in enumerate(part.modules()):
        if isinstance(module, nn.modules.lazy.LazyModuleMixin):
            seeded = functools.partial(_seeded, module.initialize_parameters, number, device)
            vars(module)["initialize_parameters"] = seeded
    return part.to(device)


def _seeded(
    initialize: Callable[..., None], seed: int, device: torch.device, *args: Any, **kwargs: Any
) -> None:
    """So that every run and rank has the same first weights."""
    gpus = [device] if device.type == "cuda" else []
    with torch.random.fork_rng(gpus):
        torch.default_generator.manual_seed(seed)
        for gpu in gpus:
            torch.cuda.default_generators[gpu.index or 0].manual_seed(seed)
        initialize(*args, **kwargs)


def set_mode(model: Part, training: bool) -> Part:
    """``model.train(training)``, or an error that names the part whose ``train`` fails."""
    try:
        model.train(training)
    except Exception as error:  # A part's own train may raise anything.
        callers = [frame.f_locals.get("self") for frame, _ in walk_tb(error.__traceback__)]
        names = {id(part): plain_name(name) for name, part in model.named_modules()}
        name = next((names[id(each)] for each in reversed(callers) if id(each) in names), "")
        raise InputError(
            f"{name or type(model).__name__} cannot change between training and evaluation mode "
            f"({error!r:.100}); repair its train method, or use the plain module if it is from "
            "torch.export"
        ) from error
    return model  # A user's train often returns nothing.


@contextlib.contextmanager
def evaluating(part: nn.Module) -> Iterator[None]:
    """Without gradients and in ``eval()`` mode, which is undone afterwards."""
    training = [module for module in part.modules() if module.training]
    try:
        for module in training:
            module.training = False
        with torch.no_grad():
            yield
    finally:
        for module in training:
            module.training = True
