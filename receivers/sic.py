"""Successive interference cancellation, the baseline: decode one user, subtract it, go on."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from ncma_torch._checks import plain
from ncma_torch._constants import indices
from ncma_torch.coding.packet_check import CHECK_BYTES, PACKET_BYTES
from ncma_torch.coding.packets import decode_packets
from ncma_torch.coding.streams import encode_streams
from ncma_torch.demapping.joint import JointDemapper
from ncma_torch.demapping.socket import demap_with
from ncma_torch.errors import InputError
from ncma_torch.mac.phy_bridging import Packets, phy_bridge
from ncma_torch.modulation.mapper import modulate, user_alone
from ncma_torch.modulation.points import Points
from ncma_torch.modulation.scheme import Scheme, first_streams, with_points
from ncma_torch.ofdm.modulator import power
from ncma_torch.ofdm.observation import Observation
from ncma_torch.receivers.base import Receiver


@dataclass
class _Remainder:
    """The signal without the users decoded so far, whose channels are set to zero."""

    y: Tensor  # [slots, antennas, symbols, subcarriers], in units of the noise
    h: Tensor  # [slots, users, antennas, symbols or 1, subcarriers or 1], in the same units
    cover: Tensor | None
    payload: Tensor
    valid: Tensor
    left: Tensor  # [slots, users]


class _Cancelling(Receiver):
    def __init__(
        self, scheme: Scheme, packet_bytes: int = PACKET_BYTES, *, points: Points | None = None
    ) -> None:
        scheme = with_points(scheme, points)
        super().__init__(scheme.replace(equations=scheme.natives), packet_bytes)
        self.demapper = JointDemapper()

    def receive(self, observation: Observation) -> Packets:
        if not (observation.noise_var > 0).all():
            raise InputError(f"noise_var must be positive, got {observation.noise_var.min():g}")
        scale = observation.noise_var.rsqrt().permute(0, 3, 1, 2)
        y = observation.y.permute(0, 3, 1, 2) * scale
        h = observation.h.permute(0, 4, 3, 1, 2) * scale[:, None]
        shape = (len(y), len(self.scheme.streams), self.packet_bytes - CHECK_BYTES)
        payload = y.new_zeros(shape, dtype=torch.uint8)
        left = (h != 0).flatten(2).any(-1)
        rest = _Remainder(y, h, observation.cover, payload, payload[..., 0].bool(), left)
        self._cancel(rest)
        return phy_bridge(rest.payload, rest.valid, self.scheme)

    def _first_llr(self, observation: Observation) -> Tensor:
        return demap_with(self.demapper, observation, self.scheme)

    def _cancel(self, rest: _Remainder) -> None:
        raise NotImplementedError

    def _suppress(self, y: Tensor, own: Tensor, others: Tensor) -> Observation:
        """One user's signal, with the others taken for noise."""
        raise NotImplementedError

    def _attempt(self, rest: _Remainder, user: int, chosen: Tensor) -> Tensor:
        """Decode a user in the chosen slots. Returns the slots in which it was subtracted."""
        scheme, slots = self.scheme, chosen.nonzero()[:, 0]
        first = first_streams(scheme)[user]
        streams = slice(first, first + scheme.user_streams[user])
        h, cover = rest.h[slots], None if rest.cover is None else rest.cover[slots]
        others = indices(tuple(u for u in range(h.shape[1]) if u != user), h.device)
        alone = self._suppress(rest.y[slots], h[:, user], h[:, others])
        single = user_alone(scheme, user, h.device)
        llr = demap_with(self.demapper, alone, single)
        words = scheme.codewords(scheme.natives[streams])
        payload, passed = decode_packets(llr, words, self.packet_bytes, cover)
        before = rest.payload[slots, streams]
        rest.payload[slots, streams] = torch.where(passed[..., None], payload, before)
        rest.valid[slots, streams] |= passed

        slots = slots[rest.valid[slots, streams].all(1)]
        rest.left[slots, user] = False
        slots = slots[rest.left[slots].any(1)]
        bits = encode_streams(rest.payload[slots], scheme)
        bits = (bits if rest.cover is None else bits ^ rest.cover[slots])[:, streams]
        x = modulate(bits.flatten(-2), single).unflatten(-1, bits.shape[-2:])
        rest.y[slots] -= rest.h[slots, user] * x
        rest.h[slots, user] = 0
        return slots


class SicReceiver(_Cancelling):
    """The paper's baseline. It goes in a fixed order, and stops at the first user that fails.

    Each antenna's LLRs are scaled by that antenna's interference plus noise, and added up.

    Args:
        snr_db: each user's long-term SNR. The strongest goes first; on a tie, the later user.
    """

    def __init__(
        self,
        scheme: Scheme,
        snr_db: Sequence[float] | None = None,
        packet_bytes: int = PACKET_BYTES,
        *,
        points: Points | None = None,
    ) -> None:
        super().__init__(scheme, packet_bytes, points=points)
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

    def _suppress(self, y: Tensor, own: Tensor, others: Tensor) -> Observation:
        return _observation(y, own, (1 + power(others).sum(1)).permute(0, 2, 3, 1))


class MmseSicReceiver(_Cancelling):
    """The strong baseline: it tries every user through an MMSE filter, until none passes."""

    def _cancel(self, rest: _Remainder) -> None:
        untried = rest.left.clone()
        while untried.any():
            for user in reversed(range(untried.shape[1])):
                changed = self._attempt(rest, user, untried[:, user])
                untried[:, user] = False
                untried[changed] = rest.left[changed]

    def _suppress(self, y: Tensor, own: Tensor, others: Tensor) -> Observation:
        # Whitening one interferer after another, then matching, is the MMSE filter. Unlike an
        # inverse it stays accurate at any SNR.
        vectors = [y, own, *others.unbind(1)]
        while len(vectors) > 2:
            interferer = vectors.pop()
            root = (1 + power(interferer).sum(1, keepdim=True)).sqrt()
            matched = interferer.conj() / (root * (1 + root))
            vectors = [v - interferer * (matched * v).sum(1, keepdim=True) for v in vectors]
        return _observation(vectors[0], vectors[1], 1.0)


def _observation(y: Tensor, own: Tensor, noise_var: Tensor | float) -> Observation:
    return Observation(y.permute(0, 2, 3, 1), own.permute(0, 2, 3, 1)[..., None], noise_var)
