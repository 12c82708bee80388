"""From what ``receiver`` holds, names or objects, to the systems that a job compares."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

import torch
from pydantic import Field, PlainSerializer, PlainValidator, model_validator
from torch import nn

from ncma_torch.demapping.socket import unwrapped
from ncma_torch.errors import InputError, unknown_choice
from ncma_torch.experiments.settings import lineup
from ncma_torch.experiments.settings.borrowing import on_device
from ncma_torch.experiments.settings.config import Keys, Section
from ncma_torch.experiments.settings.lineup import LEARNED, Choice
from ncma_torch.experiments.settings.named_models import Models, Weights, with_trainings
from ncma_torch.experiments.settings.systems import System, check_fit, named_part
from ncma_torch.experiments.settings.values import ListSize, as_text, listed, name_or_module
from ncma_torch.experiments.settings.weights import weights_path
from ncma_torch.mac.joint_decoding import JointMacDecoder
from ncma_torch.mac.mac_bridging import MacDecoder
from ncma_torch.modulation.scheme import Scheme, fits_joint
from ncma_torch.receivers.base import Receiver
from ncma_torch.receivers.iterative import ROUNDS, IterativeReceiver
from ncma_torch.receivers.ncma import NcmaReceiver

RECEIVERS = ("ncma", "exact", "sic", "mmse-sic", "zf", "lmmse", "iterative", *LEARNED)
# These change what is known or what is sent, so they exist only in simulation.
REFERENCES = ("perfect", "interference-free", "limit", "tdma", "tdma-best")
_CPU = torch.device("cpu")

Choices = dict[str, str | nn.Module]


def _choices(value: Any) -> Choices:
    if isinstance(value, Mapping):
        pairs = [(str(key), name_or_module(each)) for key, each in value.items()]
    else:
        pairs = [(_kind(each), each) for each in map(name_or_module, listed(value))]
    if not pairs or len(dict(pairs)) < len(pairs):
        names = [name for name, _ in pairs]
        raise InputError(f"give at least one, and none twice, or a dict to name them; got {names}")
    return dict(pairs)


def _kind(choice: str | nn.Module) -> str:
    return choice if isinstance(choice, str) else type(unwrapped(choice)).__name__


def spelt(choices: Choices) -> list[str] | dict[str, str]:
    """As in JSON: a list, unless the curves have names of their own."""
    texts = {name: as_text(choice) for name, choice in choices.items()}
    return [*texts.values()] if [*texts] == [*map(_kind, choices.values())] else texts


Receivers = Annotated[Choices, PlainValidator(_choices), PlainSerializer(spelt)]


class ReceiverKeys(Keys):
    """The receivers, and what some take beyond their name.

    Attributes:
        weights: of one trained model, or of several by their names.
        model: the class of the weights, or of those among them that are a user's own.
        list_size: the paths that a codeword which fails offers to the packet check.
        window: how many unresolved slots ``iterative`` keeps, to demap them again.
        bridging: how the MAC solves: step by step as in the paper, or all messages jointly.
    """

    _inherits_receiver: ClassVar[bool] = False

    receiver: Receivers = {"ncma": "ncma"}  # noqa: RUF012
    weights: Weights | None = None
    model: Models | None = None
    rounds: Annotated[int, Field(ge=0, le=100)] = ROUNDS
    window: Annotated[int, Field(ge=0, le=4096)] = 256
    bridging: Literal["stepwise", "joint"] = "stepwise"
    list_size: ListSize = 1

    @model_validator(mode="before")
    @classmethod
    def _receiver_of_the_weights(cls, values: Any) -> Any:
        """Where no receiver is named, weights run in a learned one."""
        if not isinstance(values, dict):
            return values
        values = with_trainings(values)
        named = cls._inherits_receiver or values.keys() & {"receiver", "systems", "cases"}
        if named or not (weights := values.get("weights")):
            return values
        one = isinstance(weights, (str, Path)) and os.path.exists(weights_path(weights))
        return values | {"receiver": lineup.trained_in(str(weights)) if one else "learned"}

    def choices(self) -> dict[str, Choice]:
        return lineup.choices(self.receiver, self.weights, RECEIVERS + REFERENCES)

    def serving(self, schemes: Iterable[Scheme]) -> Self:
        """For recordings: unless a receiver is named, ``mmse-sic`` where ``ncma`` cannot serve."""
        if "receiver" in self.model_fields_set or all(map(fits_joint, schemes)):
            return self
        return self.model_copy(update={"receiver": _choices("mmse-sic")})

    def mac_decoder(self, scheme: Scheme, message_packets: Sequence[int] | None) -> MacDecoder:
        kind = JointMacDecoder if self.bridging == "joint" else MacDecoder
        return kind(scheme, message_packets)

    def check_used(self, choices: Sequence[Choice] | None = None) -> None:
        choices = [*(choices or self.choices().values())]
        learned = any(choice.receiver in LEARNED for choice in choices)
        if (self.weights or self.model is not None) and not learned:
            raise InputError(
                f"{'weights' if self.weights else 'model'} is for a trained receiver, and "
                f"{', '.join(self.receiver):.80} is none; give --receiver learned, or both, as in "
                "--receiver ncma,learned"
            )
        if isinstance(self.weights, dict) or isinstance(self.model, dict):
            lineup.check_models(self.model, choices)
        self._check_iterative([choice.receiver for choice in choices])

    def _check_iterative(self, choices: Sequence[str | nn.Module]) -> None:
        if not any(choice in ("iterative", "learned-iterative") for choice in choices):
            named = all(isinstance(choice, str) for choice in choices)  # An object may use window.
            keys = ("rounds", "window") if named else ("rounds",)
            self._unused("without the receiver iterative or learned-iterative", *keys)

    def build(
        self,
        scheme: Scheme,
        packet_bytes: int,
        device: torch.device = _CPU,
        simulated: bool = False,
        xors: bool = True,
    ) -> list[System]:
        """Without ``xors``, a receiver that is built here decodes one only where it can help."""
        systems = []
        known = RECEIVERS + REFERENCES * simulated
        for name, chosen in self.choices().items():
            if isinstance(choice := chosen.receiver, str):
                if choice not in known:
                    models = self.weights if isinstance(self.weights, dict) else ()
                    raise unknown_choice("receiver", choice, [*known, *models])
                part, traits = named_part(
                    chosen, scheme, packet_bytes, self.model, self.rounds, self.list_size
                )
                if isinstance(part, IterativeReceiver):
                    part.skip_resolved = not xors
            else:
                part, traits = choice, {"own": True}
            part = on_device(part, device)
            if not isinstance(part, Receiver):
                part = NcmaReceiver(
                    scheme, part, packet_bytes, skip_resolved=not xors, list_size=self.list_size
                )
            check_fit(f"receiver {name!r}", part, scheme, packet_bytes)
            if "list_size" in self.model_fields_set and part.list_size != self.list_size:
                raise InputError(
                    f"receiver {name!r} ({type(part).__name__}) is made with list_size="
                    f"{part.list_size}, and the job has {self.list_size}; give it the same, or "
                    "leave the job's out"
                )
            systems.append(System(name, _kind(choice), part, **traits))
        return systems


class ReceiverSettings(ReceiverKeys, Section):
    """By themselves."""
