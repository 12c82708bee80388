"""The paper's receiver: demap once, decode every equation, and bridge."""

from functools import partial

from torch import Tensor, nn

from ncma_torch.coding.packet_check import PACKET_BYTES
from ncma_torch.demapping.joint import JointDemapper
from ncma_torch.demapping.socket import checked_demapper, demap_with
from ncma_torch.mac.phy_bridging import Packets, phy_bridge
from ncma_torch.modulation.points import Points
from ncma_torch.modulation.scheme import Scheme
from ncma_torch.ofdm.observation import Observation
from ncma_torch.receivers.base import Receiver
from ncma_torch.receivers.first_pass import FirstPass


class NcmaReceiver(Receiver):
    """The NCMA receiver: it decodes packets and XORs of packets, and solves for the rest.

    It demaps once, and decodes each of the scheme's equations. `phy_bridge` then solves those
    that pass their check. `forward` takes an `Observation` and returns `Packets`, as for any
    `Receiver`.

    Args:
        scheme: the users, their code, and the equations to decode.
        demapper: any `Demapper`. The default is the max-log `JointDemapper`, for up to 12 streams.
        packet_bytes: the size of a packet, with its check.
        skip_resolved: decode an XOR only in slots where one of its streams failed by itself. That
            saves time with many streams. The packets are the same, but `Packets.decoded` is false
            for the XORs that were skipped.
        points: other constellations, in place of the scheme's.
        list_size: as for `Receiver`.

    Examples:
        >>> import torch, ncma_torch as nt
        >>> scheme, rng = nt.Scheme.named("sr-ncma"), torch.Generator().manual_seed(0)
        >>> payload = torch.randint(256, (8, 4, 60), generator=rng, dtype=torch.uint8)
        >>> packets = nt.NcmaReceiver(scheme)(nt.ideal_link(payload, scheme, 2, generator=rng))
        >>> int(packets.valid.sum())  # Of 32 packets.
        32
        >>> torch.equal(packets.payload[packets.valid], payload[packets.valid])
        True
    """

    def __init__(
        self,
        scheme: Scheme,
        demapper: nn.Module | None = None,
        packet_bytes: int = PACKET_BYTES,
        skip_resolved: bool = False,
        *,
        points: Points | None = None,
        list_size: int = 1,
    ) -> None:
        super().__init__(scheme, packet_bytes, points=points, list_size=list_size)
        self.demapper = checked_demapper(demapper, scheme)
        self.skip_resolved = skip_resolved

    def receive(self, observation: Observation) -> Packets:
        demap = partial(demap_with, self.demapper)
        payload, decoded, _ = self._pass().run(demap, observation, self._demaps_jointly())
        return phy_bridge(payload, decoded, self.scheme)

    def _decode(self, llr: Tensor, cover: Tensor | None) -> Packets:
        return phy_bridge(*self._pass().decode(llr, cover), self.scheme)

    def _pass(self) -> FirstPass:
        return FirstPass(self.scheme, self.packet_bytes, self.list_size, self.skip_resolved)

    def _demaps_jointly(self) -> bool:
        return type(self.demapper) is JointDemapper

    def _first_llr(self, observation: Observation) -> Tensor:
        return demap_with(self.demapper, observation, self.scheme)
