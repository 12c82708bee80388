"""Which packets of a batch were right: found on its device, and brought to the CPU in one copy."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from torch import Tensor

from ncma_torch._constants import indices
from ncma_torch._transfer import download
from ncma_torch.experiments.counting.spreads import spread_sums, unfollowed
from ncma_torch.mac.phy_bridging import Packets

if TYPE_CHECKING:
    from ncma_torch.experiments.sources.batch import SlotBatch

_ONES = tuple(byte.bit_count() for byte in range(256))


class Verdicts(NamedTuple):
    """The tensors that share a name with one of ``SlotBatch`` or ``Packets`` are those.

    Attributes:
        same, errors: ``[found, streams]``, where the truth is known: whether each payload is the
            one that was sent, and the wrong bits of its guess, out of ``bits``.
        uncoded: ``[found, equations]``: the wrong hard decisions, out of ``cells``.
        spreads, unfollowed: as from ``spread_sums`` and ``unfollowed``.
        starts: the first samples of slots of which nothing else is known.
    """

    sent: int
    found: Tensor
    active: Tensor | None
    frames: Tensor | None
    valid: Tensor
    direct: Tensor
    decoded: Tensor
    basis: Tensor
    same: Tensor | None = None
    errors: Tensor | None = None
    bits: int = 0
    uncoded: Tensor | None = None
    cells: int = 0
    spreads: Tensor | None = None
    unfollowed: Tensor | None = None
    starts: Tensor | None = None

    def cpu(self) -> "Verdicts":
        tensors = {k: v for k, v in self._asdict().items() if isinstance(v, Tensor)}
        fetched: dict[str, Any] = dict(zip(tensors, download([*tensors.values()]), strict=True))
        return self._replace(**fetched)

    def of_all(self, values: np.ndarray, missed: int = 0) -> np.ndarray:
        """From the slots that were found to all that were sent."""
        if len(values) == self.sent:
            return values
        whole = np.full((self.sent, values.shape[1]), missed, np.int64)
        whole[self.found.numpy()] = values
        return whole


def judge(packets: Packets, batch: "SlotBatch", wrong: Tensor | None = None) -> Verdicts:
    """``wrong`` is bool ``[found, equations, symbols, subcarriers]``, of the hard decisions."""
    known = packets.valid, packets.direct, packets.decoded, packets.basis
    verdicts = Verdicts(batch.sent, batch.found, batch.active, batch.frames, *known)
    if batch.slots is not None and batch.frames is None:
        verdicts = verdicts._replace(starts=batch.slots.start)
    if (sent := batch.payload) is not None:
        flips = (packets.payload if packets.guess is None else packets.guess) ^ sent
        ones = indices(_ONES, sent.device).index_select(0, flips.flatten().int())
        same, errors = (packets.payload == sent).all(-1), ones.view(sent.shape).sum(-1)
        verdicts = verdicts._replace(same=same, errors=errors, bits=8 * sent.shape[-1])
    if wrong is not None:
        errors = wrong.flatten(2).sum(-1)
        verdicts = verdicts._replace(uncoded=errors, cells=wrong.shape[2:].numel())
    if (pilots := batch.observation.pilots) is not None:
        lost = unfollowed(pilots, ~packets.valid.all(1))
        verdicts = verdicts._replace(spreads=spread_sums(pilots), unfollowed=lost)
    return verdicts
