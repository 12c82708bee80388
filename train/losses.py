"""Losses and measures of a demapper's LLRs, in bits.

The code is linear. So flipping the LLRs by the bits that were sent turns each codeword into that of
zeros, and decoding can be judged with no payloads, for uncoded captures too.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from ncma_torch._checks import described
from ncma_torch.coding.cell_map import CellMap
from ncma_torch.coding.encoding import whitening
from ncma_torch.coding.equations import decode_equations
from ncma_torch.coding.places import uncover
from ncma_torch.errors import InputError
from ncma_torch.experiments.settings.borrowing import on_device
from ncma_torch.experiments.sources.batch import LabelledSlots
from ncma_torch.modulation.scheme import Scheme
from ncma_torch.train.choices import Choice


@dataclass(frozen=True)
class Judge:
    """The loss of a training: ``llr``, ``decoded``, or a user's ``loss(llr, slots)``."""

    scheme: Scheme
    packet_bytes: int
    choice: Choice

    def loss(self, llr: Tensor, slots: LabelledSlots) -> Tensor:
        own = self.choice
        if isinstance(own, str):
            right = towards_truth(llr, slots)
            if own == "llr":
                return cross_entropy(right, slots.known)
            return decoded_cross_entropy(right, slots, self.scheme, self.packet_bytes)
        loss = (on_device(own, llr.device) if isinstance(own, nn.Module) else own)(llr, slots)
        if not (isinstance(loss, Tensor) and loss.is_floating_point() and loss.numel() == 1):
            raise InputError(
                f"loss(llr, slots) must return a tensor of one real number, got {described(loss)}"
            )
        return loss.reshape(())

    def losses(self, llr: Tensor, slots: LabelledSlots) -> tuple[Tensor, Tensor]:
        """The loss, and the cross-entropy of the LLRs."""
        entropy = cross_entropy(towards_truth(llr, slots), slots.known)
        return entropy if self.choice == "llr" else self.loss(llr, slots), entropy

    def measures(self, llr: Tensor, slots: LabelledSlots) -> dict[str, Tensor]:
        (loss, entropy), right = self.losses(llr, slots), towards_truth(llr, slots)
        errors = equation_error_rate(right, slots, self.scheme, self.packet_bytes)
        return {"loss": loss, "mutual_information": 1 - entropy, "equation_error_rate": errors}


def towards_truth(llr: Tensor, slots: LabelledSlots) -> Tensor:
    """Positive where the LLR is right."""
    return llr.float() * (1 - 2 * slots.bits.float())


def cross_entropy(right: Tensor, known: Tensor) -> Tensor:
    """Of the LLRs in the ``known`` rows. One less this is the mutual information."""
    return _mean(torch.nn.functional.softplus(-right).flatten(2).mean(-1), known) / math.log(2)


def decoded_cross_entropy(
    right: Tensor, slots: LabelledSlots, scheme: Scheme, packet_bytes: int
) -> Tensor:
    """The same of the information bits, through exact BCJR decoding."""
    llr = _of_zeros(right, slots, scheme, packet_bytes)
    return cross_entropy(decode_equations(llr, scheme, packet_bytes, soft=True), slots.known)


def equation_error_rate(
    right: Tensor, slots: LabelledSlots, scheme: Scheme, packet_bytes: int
) -> Tensor:
    """Over the known equations, before bridging."""
    bits = decode_equations(_of_zeros(right, slots, scheme, packet_bytes), scheme, packet_bytes)
    # A decoder settles a tie towards zeros, so a codeword about which nothing is known would pass.
    return _mean((bits.bool().any(-1) | (right.sum((2, 3)) <= 0)).float(), slots.known)


def _of_zeros(right: Tensor, slots: LabelledSlots, scheme: Scheme, packet_bytes: int) -> Tensor:
    """The LLRs of a frame's first packet, in blocks, had the codewords been zeros."""
    sizes = scheme.codewords().sizes(packet_bytes)
    blocks = CellMap.fitted(sizes)
    llr = blocks.spread(CellMap.of(sizes, right.shape, slots.observation.cover).fold(right))
    return uncover(llr, scheme.equations, whitening(len(scheme.streams), blocks, right.device))


def _mean(values: Tensor, known: Tensor) -> Tensor:
    return (values * known).sum() / known.sum().clamp(min=1)
