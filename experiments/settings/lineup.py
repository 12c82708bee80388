"""The systems that ``receiver`` and ``weights`` stand for together."""

import os
from collections.abc import Collection
from dataclasses import dataclass

from ncma_torch.errors import InputError
from ncma_torch.experiments.settings.named_models import Part, by_name, class_name
from ncma_torch.experiments.settings.weights import SHIPPED, read_weights

LEARNED = ("learned", "learned-iterative", "untrained")


@dataclass(frozen=True)
class Choice:
    """A receiver, and for a learned one its weights, with the name that they were given."""

    receiver: Part
    weights: str | None = None
    name: str | None = None


def choices(
    receivers: dict[str, Part], weights: str | dict[str, str] | None, known: Collection[str]
) -> dict[str, Choice]:
    """The systems by their names. A learned receiver stands for each of the named models.

    A model's name stands for it in the receiver that it was trained in, unless it is ``known``.
    """
    if not isinstance(weights, dict):
        return {name: Choice(receiver, weights) for name, receiver in receivers.items()}
    found: list[tuple[str, Choice]] = []
    kinds = {kind for name, kind in receivers.items() if name == kind} & {*LEARNED[:2]}
    for name, kind in receivers.items():
        if kind not in LEARNED:
            own = isinstance(kind, str) and kind in weights and kind not in known
            path = weights[str(kind)] if own else None
            found.append(
                (name, Choice(trained_in(path), path, str(kind)) if path else Choice(kind))
            )
        elif name != kind:
            if name not in weights:
                raise InputError(f"receiver {name!r} is {kind}, and weights has no {name}; add it")
            found.append((name, Choice(kind, weights[name], name)))
        else:
            models = [Choice(kind, path, each) for each, path in weights.items()]
            models = [m for m in models if m.name in known or m.name not in receivers]
            # Beside the other receiver, each takes the models that were trained in it, if any.
            own_models = [m for m in models if len(kinds) > 1 and trained_in(m.weights) == kind]
            plain = own_models or (len(kinds) < 2 and kind != "untrained")
            found += [
                (f"{m.name}" if plain else f"{m.name} ({kind})", m) for m in own_models or models
            ]
    named = dict(found)
    for name, choice in found:
        if choice != named[name]:
            raise InputError(
                f"two systems are called {name!r}; name the model otherwise, as in --weights "
                f"mine={choice.weights or named[name].weights}"
            )
    return named


def trained_in(weights: str | None) -> str:
    if weights in SHIPPED and not os.path.exists(weights):
        return weights
    config = read_weights(weights, None)[1].training.get("config")
    looped = isinstance(config, dict) and config.get("receiver") == "learned-iterative"
    return "learned-iterative" if looped else "learned"


def model_for(choice: Choice, model: Part | dict[str, Part] | None) -> Part | None:
    """Of several, that which was given under the name of the weights, or is of their class."""
    if model is None or (choice.name is None and not isinstance(model, dict)):
        return model
    if choice.name in (models := by_name(model)):
        return models[choice.name or ""]
    wanted = read_weights(choice.weights, None)[1].model
    free = {name: each for name, each in models.items() if name == class_name(each)}
    alike = (each for name, each in free.items() if name.split(":")[-1] == wanted.split(":")[-1])
    return free.get(wanted, next(alike, None))


def check_models(model: Part | dict[str, Part] | None, chosen: list[Choice]) -> None:
    """Refuse a class that none of the weights is for."""
    learned = [choice for choice in chosen if choice.receiver in LEARNED]
    used = [model_for(choice, model) for choice in learned]
    for name, each in by_name(model).items():
        if each not in used:
            raise InputError(
                f"none of the weights is named {name}, or is for that model; check --model"
            )
