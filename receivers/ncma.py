"""The paper's receiver: demap once, decode every equation, and bridge."""

import torch
from torch import Tensor, nn

from ncma_torch._constants import traced_constant
from ncma_torch.coding.packet_check import PACKET_BYTES
from ncma_torch.coding.packets import decode_packets
from ncma_torch.demapping.joint import JointDemapper
from ncma_torch.demapping.socket import checked_demapper, demap_with
from ncma_torch.mac.phy_bridging import Packets, phy_bridge
from ncma_torch.modulation.points import Points
from ncma_torch.modulation.scheme import Scheme
from ncma_torch.ofdm.observation import Observation
from ncma_torch.receivers.base import Receiver


class NcmaReceiver(Receiver):
    """Multiuser decoding and physical-layer network coding, joined by PHY bridging.

    It demaps once, decodes every equation, and solves those that pass their check for the packets.
    `forward` takes an `Observation` and returns `Packets`, with the shapes of `Receiver`.

    Args:
        scheme: the users, their code, and the equations to decode.
        demapper: any module that fits `Demapper`; by default the max-log joint demapper.
        packet_bytes: the size of a packet, with its check.
        skip_resolved: decode an XOR only in slots where one of its streams failed by itself. The
            packets are the same, but `decoded` is false for the XORs that were skipped.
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
        return self._decode(self._first_llr(observation), observation.cover)

    def _decode(self, llr: Tensor, cover: Tensor | None) -> Packets:
        scheme, slots, words = self.scheme, len(llr), self.scheme.codewords()

        def decode(wanted: Tensor | None) -> tuple[Tensor, Tensor]:
            return decode_packets(
                llr, words, self.packet_bytes, cover, wanted, list_size=self.list_size
            )

        if not self.skip_resolved:
            return phy_bridge(*decode(None), scheme)
        single, parts = _parts(scheme.equations, llr.device)
        payload, decoded = decode(single.expand(slots, -1))
        xors, passed = decode((parts > decoded[:, None, : parts.shape[1]]).any(-1))
        return phy_bridge(torch.where(single[:, None], payload, xors), decoded | passed, scheme)

    def _demaps_jointly(self) -> bool:
        return type(self.demapper) is JointDemapper

    def _first_llr(self, observation: Observation) -> Tensor:
        return demap_with(self.demapper, observation, self.scheme)


@traced_constant
def _parts(equations: tuple[int, ...], device: torch.device) -> tuple[Tensor, Tensor]:
    """Which equations are single streams, and which of those each XOR consists of.

    The singles come first. The column after them, whose equation the first pass never decodes,
    stands for any stream that has no equation of its own.
    """
    singles = [e for e in equations if not e & e - 1]
    columns = [*singles, ~sum(singles)][: len(equations)]
    single = [e in singles for e in equations]
    parts = [[e not in singles and e & column != 0 for column in columns] for e in equations]
    return torch.tensor(single, device=device), torch.tensor(parts, device=device)
