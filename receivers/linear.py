"""The textbook baselines: linear equalisation, then each user's own demapper and decoder."""

from torch import Tensor

from ncma_torch.coding.packet_check import PACKET_BYTES
from ncma_torch.coding.packets import decode_packets
from ncma_torch.demapping.linear import linear_llr
from ncma_torch.errors import unknown_choice
from ncma_torch.mac.phy_bridging import Packets, phy_bridge
from ncma_torch.modulation.points import Points
from ncma_torch.modulation.scheme import Scheme, with_points
from ncma_torch.ofdm.observation import Observation
from ncma_torch.receivers.base import Receiver

EQUALISERS = ("lmmse", "zf")


class LinearReceiver(Receiver):
    """A baseline that separates the users by a linear filter, and decodes no XOR.

    With the noise whitened, the filter is ``Hᴴ (H Hᴴ + I)⁻¹`` for ``"lmmse"``, and the
    pseudo-inverse of ``H`` for ``"zf"``. What is left of the other users counts as noise, so
    ``"zf"`` also runs with fewer antennas than users, where it cannot null them.

    `forward` takes an `Observation` and returns `Packets`, as for any `Receiver`.

    Args:
        scheme: its users.
        equaliser: `"lmmse"` or `"zf"`.
        packet_bytes: the size of a packet, with its check.
        points: other constellations, in place of the scheme's.
        list_size: as for `Receiver`.

    Examples:
        >>> import torch, ncma_torch as nt
        >>> scheme, rng = nt.Scheme.named("sr-ncma"), torch.Generator().manual_seed(0)
        >>> payload = torch.randint(256, (8, 4, 60), generator=rng, dtype=torch.uint8)
        >>> seen = nt.ideal_link(payload, scheme, 20, generator=rng, antennas=4)
        >>> int(nt.LinearReceiver(scheme, "zf")(seen).valid.sum())  # Of 32 packets.
        32
    """

    def __init__(
        self,
        scheme: Scheme,
        equaliser: str = "lmmse",
        packet_bytes: int = PACKET_BYTES,
        *,
        points: Points | None = None,
        list_size: int = 1,
    ) -> None:
        scheme = with_points(scheme, points)
        super().__init__(
            scheme.replace(equations=scheme.natives), packet_bytes, list_size=list_size
        )
        if equaliser not in EQUALISERS:
            raise unknown_choice("equaliser", equaliser, EQUALISERS)
        self.equaliser = equaliser

    def receive(self, observation: Observation) -> Packets:
        llr, words = self._first_llr(observation), self.scheme.codewords()
        found = decode_packets(
            llr, words, self.packet_bytes, observation.cover, list_size=self.list_size
        )
        return phy_bridge(*found, self.scheme)

    def _first_llr(self, observation: Observation) -> Tensor:
        return linear_llr(observation, self.scheme, self.equaliser)
