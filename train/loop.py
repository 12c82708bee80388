"""Training inside the iterative receiver, on the very calls that it makes of the model."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from ncma_torch._constants import indices
from ncma_torch._precision import own_precision
from ncma_torch.demapping.joint import Prior
from ncma_torch.demapping.socket import demap_with, takes_prior
from ncma_torch.errors import InputError
from ncma_torch.experiments.sources.batch import LabelledSlots
from ncma_torch.modulation.scheme import Scheme
from ncma_torch.ofdm.observation import Observation
from ncma_torch.receivers.iterative import LEARNED_AFTER, IterativeReceiver

_PASSES = 2  # Of the model. Later ones see the same kind of slot.


@dataclass(frozen=True)
class Lesson:
    """One call of a demapper, and its labels: of the equations that go on to a decoder."""

    slots: LabelledSlots
    prior: Prior | None = None

    def llr(self, demapper: nn.Module, scheme: Scheme) -> Tensor:
        """As a decoder gets them: without the feedback from its own code."""
        llr = demap_with(demapper, self.slots.observation, scheme, self.prior)
        if self.prior is None:
            return llr
        feedback = self.prior.llr[:, len(scheme.streams) :]
        own = indices(scheme.equations, llr.device)[:, None] == indices(scheme.natives, llr.device)
        return llr - torch.einsum("es,nstk->netk", own.to(llr.dtype), feedback.to(llr.dtype))


class Rehearsal(IterativeReceiver):
    """Runs ``learned-iterative`` on a batch, and keeps what the model was asked."""

    def __init__(
        self, scheme: Scheme, model: nn.Module, packet_bytes: int, passes: int = _PASSES
    ) -> None:
        if not takes_prior(model):
            raise InputError(
                f"{type(model).__name__} takes no prior, so it cannot learn from the decoders; "
                "add prior=None to its forward, or train it for --receiver learned"
            )
        rounds = LEARNED_AFTER + passes - 1
        super().__init__(scheme, rounds, packet_bytes, demapper=model, after=LEARNED_AFTER)
        self._asked: list[tuple[Observation, Prior, Tensor, Tensor]] = []

    def lesson(self, slots: LabelledSlots) -> Lesson:
        """Its :meth:`calls`, or if there was none, the first slot without feedback."""
        return self.calls(slots) or Lesson(slots[:1])

    @torch.no_grad()
    def calls(self, slots: LabelledSlots) -> Lesson | None:
        """All those calls as one batch."""
        self._asked = []
        with own_precision(slots.bits.device):
            self.receive(slots.observation)
        if not self._asked:
            return None
        seen, priors, rows, wanted = zip(*self._asked, strict=True)
        row, device = torch.cat(rows), slots.bits.device
        columns = indices(tuple(map(self.scheme.equations.index, self._given.equations)), device)
        known = slots.known[row] & torch.cat(wanted)[:, columns]
        return Lesson(
            LabelledSlots(Observation.cat(seen), slots.bits[row], known), Prior.cat(priors)
        )

    def _demap(
        self,
        number: int,
        seen: Observation,
        scheme: Scheme,
        prior: Prior | None = None,
        asked: tuple[Tensor, Tensor] | None = None,
    ) -> Tensor:
        if prior is not None and asked is not None and number >= self.after:
            self._asked.append((seen, prior, *asked))
            if number == self.rounds:  # Nothing follows, so the model need not run.
                number = 0
        return super()._demap(number, seen, scheme, prior)
