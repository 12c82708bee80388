"""The interface of every NCMA receiver: an observation in, packets out."""

import torch
from torch import Tensor, nn

from ncma_torch._checks import check_tensor, described
from ncma_torch._precision import own_precision
from ncma_torch.coding.cell_map import BLOCK, CellMap
from ncma_torch.coding.list_decoding import checked_list_size
from ncma_torch.coding.packet_check import CHECK_BYTES, PACKET_BYTES, checked_packet_bytes
from ncma_torch.demapping.dynamic_range import in_range, in_range_later
from ncma_torch.demapping.joint import check_users
from ncma_torch.errors import InputError
from ncma_torch.mac.phy_bridging import Packets
from ncma_torch.modulation.points import Points
from ncma_torch.modulation.scheme import Scheme, with_points
from ncma_torch.ofdm.observation import Observation, check_observation

# LLRs in flight: few enough for a CPU's allocator to reuse, and enough to fill any other device.
_LLRS_AT_ONCE = {"cpu": 15 << 19}
_LLRS_ELSEWHERE = 1 << 28
_LLRS_OF_A_MODEL = 1 << 26  # Any other demapper may need far more memory than its LLRs.


class Receiver(nn.Module):
    """The base class of receivers: from an `Observation` to `Packets`.

    `forward` takes `y` `[..., symbols, subcarriers, antennas]` on any grid. It returns `payload`
    `[..., streams, bytes]` and `valid` `[..., streams]`, without gradients. It checks the input,
    and hands a large batch to `receive` in parts, so that the working memory is bounded. A
    receiver of your own defines `receive`.

    **Levels.** `y` and `h` may have any scale, and `noise_var` any positive value. A slot whose
    level is extreme is rescaled first. An SNR above 111 dB counts as 111 dB, since single
    precision resolves no more. A slot that is all below -40 dB counts as about -40 dB.

    **List decoding.** With a `list_size` L above 1, a codeword that fails its check offers its L
    most likely paths in order, and the first that passes is the packet. Each path is one more
    chance in 2^32 of a false packet. Both packets of a standard QPSK codeword must pass on the
    same path. Only a `ConvolutionalCode` has a list decoder. It is fast for the default
    generators at any rate, and far slower for others.

    Args:
        scheme: the users, their code, and the equations to decode.
        packet_bytes: the size of a packet with its 4-byte check, 16 to 1,500.
        points: other constellations, in place of the scheme's.
        list_size: L, from 1 to 256.

    Attributes:
        scheme: its equations are those that `Packets.decoded` refers to.

    Examples:
        >>> import torch, ncma_torch as nt
        >>> class FirstAntenna(nt.Receiver):
        ...     def receive(self, seen):
        ...         one = nt.Observation(seen.y[..., :1], seen.h[..., :1, :], seen.noise_var)
        ...         return nt.NcmaReceiver(self.scheme)(one)
        >>> scheme, rng = nt.Scheme.named("sr-ncma"), torch.Generator().manual_seed(0)
        >>> payload = torch.randint(256, (8, 4, 60), generator=rng, dtype=torch.uint8)
        >>> seen = nt.ideal_link(payload, scheme, 15, generator=rng)
        >>> int(FirstAntenna(scheme)(seen).valid.sum())  # Of 32 packets.
        30
    """

    def __init__(
        self,
        scheme: Scheme,
        packet_bytes: int = PACKET_BYTES,
        *,
        points: Points | None = None,
        list_size: int = 1,
    ) -> None:
        super().__init__()
        self.scheme = with_points(scheme, points)
        self.packet_bytes = checked_packet_bytes(packet_bytes)
        self.list_size = checked_list_size(list_size, self.scheme.code)

    @torch.no_grad()
    def forward(self, observation: Observation) -> Packets:
        check_observation(observation)
        check_users(observation.h, self.scheme)
        y, cover = observation.y, observation.cover
        if cover is not None:
            check_tensor("cover", cover, "uint8", len(self.scheme.streams), *y.shape[-3:-1])
        sizes = self.scheme.codewords(self.scheme.natives).sizes(self.packet_bytes)
        given = CellMap.of(sizes, y.shape[:-1], cover)
        if given != (cells := CellMap.fitted(sizes, given.carriers or BLOCK, given.skip)):
            raise InputError(
                f"y must have shape [..., {cells.symbols}, {cells.carriers}, antennas] for "
                f"packet_bytes={self.packet_bytes} and {type(self.scheme.code).__name__}, got "
                f"{list(y.shape)}"
            )
        flat, batch = observation.flatten(), observation.batch_shape
        if self._demaps_jointly():  # LLRs may take as much memory as the batch already does.
            slots, room = (
                in_range_later(flat),
                max(_LLRS_ELSEWHERE, 2 * (y.numel() + flat.h.numel())),
            )
        else:
            slots, room = in_range(flat), _LLRS_OF_A_MODEL
        room = _LLRS_AT_ONCE.get(y.device.type, room)
        step = max(1, room // (y.shape[-3:-1].numel() * self._equations_at_once()))
        with own_precision(y.device):
            parts = [self._checked(slots[i : i + step]) for i in range(0, len(slots.y) or 1, step)]
        return Packets.cat(parts).map(lambda t: t.reshape((*batch, *t.shape[1:])))

    def receive(self, observation: Observation) -> Packets:
        """Decode some slots. The observation has been checked, and has exactly one batch axis."""
        raise NotImplementedError

    def _checked(self, observation: Observation) -> Packets:
        packets, scheme = self.receive(observation), self.scheme
        slots, size = len(observation.y), self.packet_bytes - CHECK_BYTES
        shapes = [slots, len(scheme.streams), size], [slots, len(scheme.equations)]
        if not isinstance(packets, Packets):
            found = described(packets)
        elif (given := (list(packets.payload.shape), list(packets.decoded.shape))) != shapes:
            found = "{} and {}".format(*given)
        else:
            return packets
        raise InputError(
            f"{type(self).__name__}.receive must return Packets, as from phy_bridge, with payload "
            f"{shapes[0]} and decoded {shapes[1]}, but it gave {found}"
        )

    def _demaps_jointly(self) -> bool:
        """Whether its observation goes straight to ``JointDemapper``, and to no other demapper."""
        return False

    def _equations_at_once(self) -> int:
        return len(self.scheme.equations)

    def _first_llr(self, observation: Observation) -> Tensor | None:
        """Its LLRs of the scheme's equations before any decoding, if it has such."""
        return None
