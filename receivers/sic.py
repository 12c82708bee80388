"""Successive interference cancellation, the baseline: decode one user, subtract it, go on."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from ncma_torch._checks import plain
from ncma_torch.coding.cell_map import CellMap
from ncma_torch.coding.packet_check import CHECK_BYTES, PACKET_BYTES
from ncma_torch.coding.packets import decode_packets
from ncma_torch.coding.streams import encode_codewords
from ncma_torch.demapping.linear import linear_llr, user_llr, without_colour
from ncma_torch.errors import InputError
from ncma_torch.mac.phy_bridging import Packets, phy_bridge
from ncma_torch.modulation.mapper import modulate, user_alone
from ncma_torch.modulation.points import Points
from ncma_torch.modulation.scheme import Scheme, first_streams, with_points
from ncma_torch.ofdm.observation import Observation
from ncma_torch.receivers.base import Receiver


@dataclass
class _Remainder:
    """The signal without the users decoded so far."""

    observation: Observation
    payload: Tensor
    valid: Tensor
    left: Tensor  # [slots, users]


class _Cancelling(Receiver):
    _method: str  # How the other users are kept off, as for ``user_llr``.

    def __init__(
        self,
        scheme: Scheme,
        packet_bytes: int = PACKET_BYTES,
        *,
        points: Points | None = None,
        list_size: int = 1,
    ) -> None:
        scheme = with_points(scheme, points)
        super().__init__(
            scheme.replace(equations=scheme.natives), packet_bytes, list_size=list_size
        )

    def receive(self, observation: Observation) -> Packets:
        seen = without_colour(observation)
        y = seen.y.permute(0, 3, 1, 2).clone(memory_format=torch.contiguous_format)
        seen = Observation(
            y.resolve_conj().permute(0, 2, 3, 1), seen.h, seen.noise_var, cover=seen.cover
        )
        shape = (len(seen.y), len(self.scheme.streams), self.packet_bytes - CHECK_BYTES)
        payload = seen.y.new_zeros(shape, dtype=torch.uint8)
        left = (seen.h[:, 0] != 0).flatten(1, 2).any(1)
        if not left.all():  # The first symbol nearly always settles who is there.
            left = (seen.h != 0).flatten(1, 3).any(1)
        rest = _Remainder(seen, payload, payload[..., 0].bool(), left)
        self._cancel(rest)
        return phy_bridge(rest.payload, rest.valid, self.scheme)

    def _first_llr(self, observation: Observation) -> Tensor:
        return linear_llr(observation, self.scheme, self._method)

    def _cancel(self, rest: _Remainder) -> None:
        raise NotImplementedError

    def _attempt(self, rest: _Remainder, user: int, chosen: Tensor) -> Tensor:
        """Decode a user in the chosen slots. Returns the slots in which it was subtracted."""
        scheme, slots, seen = self.scheme, chosen.nonzero()[:, 0], rest.observation
        if not len(slots):
            return slots
        first = first_streams(scheme)[user]
        streams = slice(first, first + scheme.user_streams[user])
        llr = user_llr(seen, scheme, self._method, user, slots, rest.left[slots])
        words = scheme.codewords(scheme.natives[streams])
        cover = None if seen.cover is None else seen.cover[slots]
        payload, passed = decode_packets(
            llr, words, self.packet_bytes, cover, list_size=self.list_size
        )
        before = rest.payload[slots, streams]
        rest.payload[slots, streams] = torch.where(
            rest.valid[slots, streams, None], before, payload
        )
        rest.valid[slots, streams] |= passed

        slots = slots[rest.valid[slots, streams].all(1)]
        rest.left[slots, user] = False
        slots = slots[rest.left[slots].any(1)]
        if not len(slots):
            return slots
        cells = CellMap.of(words.sizes(self.packet_bytes), llr.shape, cover)
        bits = encode_codewords(rest.payload[slots, streams], words, cells)
        bits = bits if seen.cover is None else bits ^ seen.cover[slots, streams] & 1
        x = modulate(bits.flatten(-2), user_alone(scheme, user, bits.device))
        h = seen.h[..., user].permute(0, 3, 1, 2).index_select(0, slots)
        faded = h * x.unflatten(-1, bits.shape[-2:]).to(h.dtype)
        rails = torch.view_as_real(seen.y.permute(0, 3, 1, 2))  # Real sums are vectorised.
        rails.index_add_(0, slots, torch.view_as_real(faded), alpha=-1)
        return slots


class SicReceiver(_Cancelling):
    """Successive interference cancellation (SIC) in a fixed order, without a spatial filter.

    It decodes one user, with the others as noise. Each antenna's LLRs are scaled by that antenna's
    interference plus noise, and added up. If the user's packets pass, its signal is subtracted,
    `y ← y - h x`, and the next user follows. It stops at the first user that fails.

    `forward` takes an `Observation` and returns `Packets`, as for any `Receiver`.

    Args:
        scheme: its users. No XOR is decoded.
        snr_db: each user's long-term SNR. The strongest goes first; on a tie, the later user.
        packet_bytes: the size of a packet, with its check.
        points: other constellations, in place of the scheme's.
        list_size: as for `Receiver`.

    Examples:
        >>> import torch, ncma_torch as nt
        >>> scheme, rng = nt.Scheme.named("sr-ncma"), torch.Generator().manual_seed(0)
        >>> payload = torch.randint(256, (8, 4, 60), generator=rng, dtype=torch.uint8)
        >>> seen = nt.ideal_link(payload, scheme, [16, 8, 26], generator=rng)
        >>> receiver = nt.SicReceiver(scheme, snr_db=[16, 8, 26])
        >>> receiver.order, int(receiver(seen).valid.sum())  # Of 32 packets.
        ((2, 0, 1), 32)
    """

    _method = "antennas"

    def __init__(
        self,
        scheme: Scheme,
        snr_db: Sequence[float] | None = None,
        packet_bytes: int = PACKET_BYTES,
        *,
        points: Points | None = None,
        list_size: int = 1,
    ) -> None:
        super().__init__(scheme, packet_bytes, points=points, list_size=list_size)
        users = len(scheme.users)
        levels = [0.0] * users if snr_db is None else plain(snr_db)
        if not isinstance(levels, Sequence) or len(levels) != users:
            raise InputError(f"snr_db must list one for each of {users} users, got {snr_db!r}")
        self.order = tuple(sorted(range(users), key=lambda user: (levels[user], user))[::-1])

    def _cancel(self, rest: _Remainder) -> None:
        going = rest.left.any(1)
        for user in self.order:
            self._attempt(rest, user, going & rest.left[:, user])
            going &= ~rest.left[:, user]


class MmseSicReceiver(_Cancelling):
    """Successive interference cancellation behind an MMSE filter, in whatever order works.

    With the noise whitened, the filter is `Hᴴ (H Hᴴ + I)⁻¹`, where `H` holds the users that are
    left. Every user is tried. One whose packets pass is subtracted, and the others are tried
    again, until no more pass. It decodes no XOR, and is the strongest such baseline here.

    `forward` takes an `Observation` and returns `Packets`, as for any `Receiver`.

    Args:
        scheme: its users.
        packet_bytes: the size of a packet, with its check.
        points: other constellations, in place of the scheme's.
        list_size: as for `Receiver`.

    Examples:
        >>> import torch, ncma_torch as nt
        >>> scheme, rng = nt.Scheme.named("sr-ncma"), torch.Generator().manual_seed(0)
        >>> payload = torch.randint(256, (8, 4, 60), generator=rng, dtype=torch.uint8)
        >>> seen = nt.ideal_link(payload, scheme, 8, generator=rng)
        >>> [int(kind(scheme)(seen).valid.sum()) for kind in (nt.SicReceiver, nt.MmseSicReceiver)]
        [14, 32]
    """

    _method = "lmmse"

    def _cancel(self, rest: _Remainder) -> None:
        untried = rest.left.clone()
        while untried.any():
            for user in reversed(range(untried.shape[1])):
                changed = self._attempt(rest, user, untried[:, user])
                untried[:, user] = False
                untried[changed] = rest.left[changed]
