"""The slots that the iterative receiver has not resolved yet, and the plan of their next round."""

from dataclasses import dataclass
from typing import Self

from torch import Tensor

from ncma_torch._batch import Batch
from ncma_torch.kernels.settle import settle
from ncma_torch.kernels.slots import take_slots
from ncma_torch.modulation.scheme import Scheme, first_streams
from ncma_torch.ofdm.observation import Observation

_PROGRESS = 0.001  # In a stream's mean squared soft bit. It may fall before it rises.


@dataclass(frozen=True)
class Plan(Batch):
    """The results of :mod:`ncma_torch.kernels.settle`."""

    going: Tensor
    basis: Tensor
    basis_payload: Tensor
    wanted: Tensor
    soft: Tensor
    prior_equations: Tensor

    @classmethod
    def after(
        cls,
        payload: Tensor,
        decoded: Tensor,
        slot: Tensor,
        latest: tuple[Tensor, Tensor, Tensor] | None,
        scheme: Scheme,
        *,
        patient: bool,
        all_soft: bool,
    ) -> Self:
        """Merges the ``latest`` payloads, which passed and which were tried, into the batch's."""
        users = zip(first_streams(scheme), scheme.user_streams, strict=True)
        # The two rails of one user's standard QPSK points do not interfere.
        paired = sum(1 << first for first, count in users if count == 2 and scheme.points is None)
        settings = scheme.equations, len(scheme.streams), paired, patient, all_soft
        return cls(*settle(payload, decoded, slot, *(latest or (None,) * 3), *settings))


@dataclass(frozen=True)
class OpenSlots(Batch):
    slot: Tensor
    observation: Observation
    llr: Tensor  # Of each stream, without the feedback from its own code.
    plan: Plan

    def still_move(self, llr: Tensor) -> Tensor:
        """bool ``[slots]``: whether a round, which gave ``llr``, changed any open stream."""
        new, old = ((each / 2).tanh_().square_().mean((2, 3)) for each in (llr, self.llr))
        return (((new - old).abs() > _PROGRESS) & self.plan.wanted[:, : llr.shape[1]]).any(1)

    def going(self) -> Self | None:
        """Those that are worth another round, if any are. This makes the host wait, once."""
        rows = self.plan.going.nonzero()[:, 0]
        if len(rows) in (0, len(self.slot)):
            return self if len(rows) else None
        tensors: list[Tensor] = []

        def collect(tensor: Tensor) -> Tensor:
            tensors.append(tensor)
            return tensor

        self.map(collect)
        # One value, repeated, stays so. That is how it shows without a read that nobody moves.
        taken = iter(take_slots(rows, [each for each in tensors if any(each.stride())]))
        return self.map(
            lambda t: next(taken) if any(t.stride()) else t[0].expand(len(rows), *t.shape[1:])
        )
