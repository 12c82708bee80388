"""A receiver as a job runs it, and the receiver that each name stands for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from ncma_torch.demapping.joint import JointDemapper
from ncma_torch.demapping.socket import takes_prior
from ncma_torch.errors import InputError
from ncma_torch.experiments.settings import lineup
from ncma_torch.experiments.settings.demappers import load_demapper
from ncma_torch.experiments.settings.lineup import LEARNED, Choice
from ncma_torch.experiments.settings.named_models import Part
from ncma_torch.experiments.settings.weights import weights_path
from ncma_torch.mac.phy_bridging import Packets
from ncma_torch.modulation.mapper import scheme_points
from ncma_torch.modulation.scheme import Scheme, check_joint
from ncma_torch.ofdm.observation import Observation
from ncma_torch.receivers.base import Receiver
from ncma_torch.receivers.default import default_receiver
from ncma_torch.receivers.iterative import LEARNED_AFTER, IterativeReceiver
from ncma_torch.receivers.linear import LinearReceiver
from ncma_torch.receivers.references import any_code, check_any_code, interference_free
from ncma_torch.receivers.sic import MmseSicReceiver, SicReceiver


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


def named_part(
    choice: Choice,
    scheme: Scheme,
    size: int,
    model: Part | dict[str, Part] | None,
    rounds: int,
    list_size: int,
) -> tuple[nn.Module, dict[str, Any]]:
    """The receiver or just its demapper, and what sets its :class:`System` apart."""
    if (name := str(choice.receiver)) in LEARNED:
        check_joint(scheme)
        looped = name == "learned-iterative"
        weights = choice.weights or (name if looped else None)
        model = lineup.model_for(choice, model)
        part = load_demapper(scheme, weights, model, name != "untrained")
        if looped:
            # A model that takes feedback gets the slots that the analytic passes leave open.
            after = min(LEARNED_AFTER, rounds) if takes_prior(part) else 0
            part = IterativeReceiver(
                scheme, rounds, size, demapper=part, after=after, list_size=list_size
            )
        return part, {"files": (weights_path(weights),)}
    natives = scheme.replace(equations=scheme.natives)
    match name:
        case "sic":
            return SicReceiver(scheme, None, size, list_size=list_size), {"ordered": True}
        case "mmse-sic":
            return MmseSicReceiver(scheme, size, list_size=list_size), {}
        case "zf" | "lmmse":
            return LinearReceiver(scheme, name, size, list_size=list_size), {}
        case "iterative":
            return IterativeReceiver(scheme, rounds, size, list_size=list_size), {}
        case "tdma":
            return default_receiver(natives, size, list_size), {"in_turns": True}
        case "tdma-best":
            alone = LinearReceiver(scheme, "lmmse", size, list_size=list_size)
            return alone, {"in_turns": True, "adapts": True}
        case "interference-free" | "limit":
            if name == "limit":
                check_any_code(scheme)
            told = any_code if name == "limit" else interference_free
            like = default_receiver(natives, size, list_size)
            return like, {"perfect": True, "told": told}
    method = "max-log" if name == "ncma" else "exact"
    return JointDemapper(method), {"perfect": name == "perfect"}


def check_fit(name: str, receiver: Receiver, scheme: Scheme, packet_bytes: int) -> None:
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
