"""From what ``receiver`` holds, names or objects, to the systems that a job compares."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

import torch
from pydantic import Field, PlainSerializer, PlainValidator, model_validator
from torch import Tensor, nn

from ncma_torch.demapping.joint import JointDemapper
from ncma_torch.demapping.socket import takes_prior, unwrapped
from ncma_torch.errors import InputError, unknown_choice
from ncma_torch.experiments.settings import lineup
from ncma_torch.experiments.settings.borrowing import on_device
from ncma_torch.experiments.settings.config import Keys, Section
from ncma_torch.experiments.settings.lineup import LEARNED, Choice
from ncma_torch.experiments.settings.named_models import Models, Weights, with_trainings
from ncma_torch.experiments.settings.values import ListSize, as_text, listed, name_or_module
from ncma_torch.experiments.settings.weights import load_demapper, weights_path
from ncma_torch.mac.joint_decoding import JointMacDecoder
from ncma_torch.mac.mac_bridging import MacDecoder
from ncma_torch.mac.phy_bridging import Packets
from ncma_torch.modulation.mapper import scheme_points
from ncma_torch.modulation.scheme import Scheme, check_joint, fits_joint
from ncma_torch.ofdm.observation import Observation
from ncma_torch.receivers.base import Receiver
from ncma_torch.receivers.default import default_receiver
from ncma_torch.receivers.iterative import LEARNED_AFTER, ROUNDS, IterativeReceiver
from ncma_torch.receivers.linear import LinearReceiver
from ncma_torch.receivers.ncma import NcmaReceiver
from ncma_torch.receivers.references import any_code, check_any_code, interference_free
from ncma_torch.receivers.sic import MmseSicReceiver, SicReceiver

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


@dataclass(frozen=True)
class System:
    """A receiver, and what the pipeline is to do for it.

    Attributes:
        name, kind: of its curve, and of the receiver or its class.
        own: it is a user's object, or holds one.
        ordered: it cancels users in the order of their long-term SNRs.
        perfect: it is given the true channel.
        told: a bound that takes the receiver's place, and is given the true payloads.
        in_turns: the users send one at a time.
        adapts: they do so at the same energy, each with the modulation that serves it best.
        files: those that it was loaded from.
    """

    name: str
    kind: str
    receiver: Receiver
    own: bool = False
    ordered: bool = False
    perfect: bool = False
    told: Callable[[Observation, Tensor, Receiver], Packets] | None = None
    in_turns: bool = False
    adapts: bool = False
    files: tuple[Path, ...] = ()

    def at(self, snr_db: Sequence[float]) -> "System":
        """The same, for users of these long-term SNRs."""
        if not self.ordered:
            return self
        scheme, packet_bytes = self.receiver.scheme, self.receiver.packet_bytes
        ordered = SicReceiver(scheme, snr_db, packet_bytes, list_size=self.receiver.list_size)
        return replace(self, receiver=ordered)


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
                part, traits = self._named(chosen, scheme, packet_bytes)
                if isinstance(part, IterativeReceiver):
                    part.skip_resolved = not xors
            else:
                part, traits = choice, {"own": True}
            part = on_device(part, device)
            if not isinstance(part, Receiver):
                part = NcmaReceiver(
                    scheme, part, packet_bytes, skip_resolved=not xors, list_size=self.list_size
                )
            _check_fit(f"receiver {name!r}", part, scheme, packet_bytes)
            if "list_size" in self.model_fields_set and part.list_size != self.list_size:
                raise InputError(
                    f"receiver {name!r} ({type(part).__name__}) is made with list_size="
                    f"{part.list_size}, and the job has {self.list_size}; give it the same, or "
                    "leave the job's out"
                )
            systems.append(System(name, _kind(choice), part, **traits))
        return systems

    def _named(self, choice: Choice, scheme: Scheme, size: int) -> tuple[nn.Module, dict[str, Any]]:
        """The receiver or just its demapper, and what sets its :class:`System` apart."""
        if (name := str(choice.receiver)) in LEARNED:
            check_joint(scheme)
            looped = name == "learned-iterative"
            weights = choice.weights or (name if looped else None)
            model = lineup.model_for(choice, self.model)
            part = load_demapper(scheme, weights, model, name != "untrained")
            if looped:
                # A model that takes feedback gets the slots that the analytic passes leave open.
                after = min(LEARNED_AFTER, self.rounds) if takes_prior(part) else 0
                part = IterativeReceiver(
                    scheme, self.rounds, size, demapper=part, after=after, list_size=self.list_size
                )
            return part, {"files": (weights_path(weights),)}
        natives = scheme.replace(equations=scheme.natives)
        match name:
            case "sic":
                return SicReceiver(scheme, None, size, list_size=self.list_size), {"ordered": True}
            case "mmse-sic":
                return MmseSicReceiver(scheme, size, list_size=self.list_size), {}
            case "zf" | "lmmse":
                return LinearReceiver(scheme, name, size, list_size=self.list_size), {}
            case "iterative":
                return IterativeReceiver(scheme, self.rounds, size, list_size=self.list_size), {}
            case "tdma":
                return default_receiver(natives, size, self.list_size), {"in_turns": True}
            case "tdma-best":
                alone = LinearReceiver(scheme, "lmmse", size, list_size=self.list_size)
                return alone, {"in_turns": True, "adapts": True}
            case "interference-free" | "limit":
                if name == "limit":
                    check_any_code(scheme)
                told = any_code if name == "limit" else interference_free
                like = default_receiver(natives, size, self.list_size)
                return like, {"perfect": True, "told": told}
        method = "max-log" if name == "ncma" else "exact"
        return JointDemapper(method), {"perfect": name == "perfect"}


class ReceiverSettings(ReceiverKeys, Section):
    """By themselves."""


def _check_fit(name: str, receiver: Receiver, scheme: Scheme, packet_bytes: int) -> None:
    own = receiver.scheme
    for what, its, sent in (
        ("scheme", own.name, scheme.name),
        ("code", own.code, scheme.code),
        ("packet_bytes", receiver.packet_bytes, packet_bytes),
    ):
        if its != sent:
            raise InputError(
                f"{name} ({type(receiver).__name__}) is made for the {what} {its}, and the slots "
                f"have {sent}; give it and the job the same"
            )
    if not torch.allclose(scheme_points(own), scheme_points(scheme)):
        raise InputError(
            f"{name} ({type(receiver).__name__}) is made for other points than are sent; "
            "give it and the job the same scheme or points"
        )
