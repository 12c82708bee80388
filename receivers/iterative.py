"""Beyond the paper: demap again with all that has been learnt, until nothing is left to decode."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from ncma_torch._batch import Batch
from ncma_torch._checks import check_count, check_tensor
from ncma_torch._constants import indices
from ncma_torch._precision import own_precision
from ncma_torch.coding.code import defines, lacking
from ncma_torch.coding.feedback import known_llr, stream_extrinsic
from ncma_torch.coding.packet_check import PACKET_BYTES
from ncma_torch.coding.packets import decode_packets
from ncma_torch.coding.streams import xor_streams
from ncma_torch.demapping.completing import demap_all
from ncma_torch.demapping.joint import JointDemapper, Prior
from ncma_torch.demapping.socket import checked_demapper, takes_prior
from ncma_torch.mac.phy_bridging import Packets, phy_bridge
from ncma_torch.modulation.feedback import mean_symbols
from ncma_torch.modulation.points import Points
from ncma_torch.modulation.scheme import Scheme, with_points
from ncma_torch.ofdm.observation import Observation
from ncma_torch.ofdm.refinement import estimate_again
from ncma_torch.receivers.base import Receiver

ROUNDS = 6
_DAMPING = 0.75  # Max-log decoding overrates what it knows.
_ESTIMATING_ROUND = 1  # By then most slots are resolved, and the symbols of the rest are surer.
_REVISITING_ROUNDS = 2
LEARNED_AFTER = 3  # Passes, of which the last estimates again.
_MOST_STREAMS = 8  # Beyond that, all equations would be thousands.


@dataclass(frozen=True)
class _Open(Batch):
    """The slots that are not resolved yet."""

    slot: Tensor
    observation: Observation
    basis: Tensor
    basis_payload: Tensor
    llr: Tensor  # Of each stream, without the feedback from its own code.


class IterativeReceiver(Receiver):
    """The paper's receiver, and then further rounds on the slots that it leaves unresolved.

    In a round, each decoded equation rules out half of the joint constellation, each open stream's
    extrinsic LLRs are a prior, and every equation that could add something is decoded. Where there
    are pilots, channel, phase and noise are estimated again. It keeps all that it has ever decoded,
    so it never delivers less than `NcmaReceiver`.

    `forward` takes an `Observation` and returns `Packets`, with the shapes of `Receiver`.

    Args:
        scheme: the users, and the equations of the first pass. Rounds need its code's `extrinsic`.
        rounds: the most rounds after the first pass, 0 to 100.
        packet_bytes: the size of a packet, with its check.
        demapper: any module that fits `Demapper`. It is asked for the equations of
            `scheme`, and the max-log joint demapper adds the other XORs. One that takes no prior
            serves the first pass, and leaves the rounds to the joint demapper.
        after: how many passes, the first included, the joint demapper makes before `demapper`
            takes over. A costly model then sees only the slots that are still open.
        points: other constellations, in place of the scheme's.
        list_size: as for `Receiver`. After the first pass, only native packets get a list.

    Examples:
        >>> import torch, ncma_torch as nt
        >>> scheme, rng = nt.Scheme.named("sr-ncma"), torch.Generator().manual_seed(0)
        >>> payload = torch.randint(256, (8, 4, 60), generator=rng, dtype=torch.uint8)
        >>> seen = nt.ideal_link(payload, scheme, 0, generator=rng)
        >>> [int(nt.IterativeReceiver(scheme, rounds)(seen).valid.sum()) for rounds in (0, 6)]
        [26, 32]
    """

    def __init__(
        self,
        scheme: Scheme,
        rounds: int = ROUNDS,
        packet_bytes: int = PACKET_BYTES,
        *,
        demapper: nn.Module | None = None,
        after: int = 0,
        points: Points | None = None,
        list_size: int = 1,
    ) -> None:
        scheme = with_points(scheme, points)
        rounds = check_count("rounds", rounds, 0, 100)
        if rounds and not defines(scheme.code, "extrinsic"):
            raise lacking(scheme.code, "extrinsic(llr)", "the iterative receiver")
        first = scheme.replace(equations={*scheme.natives, *scheme.equations})
        every = first.with_all_equations() if len(scheme.streams) <= _MOST_STREAMS else first
        super().__init__(every, packet_bytes, list_size=list_size)
        self.rounds, self._given, self._first = rounds, scheme, first
        self.after = check_count("after", after, 0, rounds)
        exact = scheme.code._exact_feedback
        self._analytic = JointDemapper("exact" if exact else "max-log")
        self._damping = 1.0 if exact else _DAMPING
        self.demapper = checked_demapper(self._analytic if demapper is None else demapper, scheme)

    def receive(self, observation: Observation) -> Packets:
        first = self._first
        llr = self._demap(0, observation, first)
        some, passed = decode_packets(
            llr, first.codewords(), self.packet_bytes, observation.cover, list_size=self.list_size
        )
        rows = indices(tuple(map(self.scheme.equations.index, first.equations)), llr.device)
        shape = (len(llr), len(self.scheme.equations))
        payload = some.new_zeros(*shape, some.shape[-1]).index_copy_(1, rows, some)
        decoded = passed.new_zeros(shape).index_copy_(1, rows, passed)
        return self._iterate(
            observation, payload, decoded, llr[:, : len(first.streams)], self.rounds
        )

    @torch.no_grad()
    def revisit(
        self, observation: Observation, packets: Packets, payload: Tensor, known: Tensor
    ) -> Packets:
        """Go on with old slots, of which more packets have become known through the MAC.

        Args:
            packets: what this receiver made of them.
            payload: ``[slots, streams, bytes]``, right where bool ``known`` is true.
        """
        scheme, streams = self.scheme, len(self.scheme.streams)
        check_tensor("payload", payload, "uint8", *packets.payload.shape)
        check_tensor("known", known, "bool", *packets.valid.shape)
        equations = indices(scheme.equations, payload.device)
        sums = xor_streams(packets.basis_payload[:, :, None], equations)[:, :, 0]
        sums[:, :streams] = torch.where(known[..., None], payload, sums[:, :streams])
        decoded = packets.decoded.clone()
        decoded[:, :streams] |= known
        blank = observation.noise_var.new_zeros(len(known), streams, *observation.y.shape[1:3])
        with own_precision(blank.device):
            return self._iterate(
                observation, sums, decoded, blank, min(self.rounds, _REVISITING_ROUNDS), False
            )

    def _equations_at_once(self) -> int:
        """Rounds take all XORs, but on fewer slots as a rule."""
        return max(len(self._first.equations), len(self.scheme.equations) // 2)

    def _first_llr(self, observation: Observation) -> Tensor:
        return demap_all(self.demapper, self._given, observation, self.scheme, None)

    def _demap(
        self,
        number: int,
        seen: Observation,
        scheme: Scheme,
        prior: Prior | None = None,
        asked: tuple[Tensor, Tensor] | None = None,
    ) -> Tensor:
        """The LLRs of a pass. A training uses ``asked``: its slots, and the equations wanted."""
        demapper = self.demapper if number >= self.after else self._analytic
        return demap_all(demapper, self._given, seen, scheme, prior)

    def _iterate(
        self,
        observation: Observation,
        payload: Tensor,
        decoded: Tensor,
        llr: Tensor,
        rounds: int,
        estimating: bool = True,
    ) -> Packets:
        scheme, streams = self.scheme, len(self.scheme.streams)
        packets = phy_bridge(payload, decoded, scheme)
        slot, natives = (
            torch.arange(len(llr), device=llr.device),
            indices(scheme.natives, llr.device),
        )
        left = _Open(slot, observation, packets.basis, packets.basis_payload, llr)
        going, estimating = ~packets.valid.all(1), estimating and observation.pilots is not None
        estimate_in = min(_ESTIMATING_ROUND, rounds - 1) if estimating else -1
        # Another demapper may learn of the channel from feedback, even with one stream left.
        learning = type(self.demapper) is not JointDemapper and takes_prior(self.demapper)
        learning = learning and rounds >= self.after
        for number in range(rounds):
            if not going.any():
                break
            left = left if going.all() else left[going]
            seen, wanted = left.observation, _informative(left.basis, scheme)
            tangled = _tangled(wanted[:, :streams], scheme) | learning
            soft = wanted[:, :streams] & (tangled | (number == estimate_in))[:, None]
            known = known_llr(left.basis_payload, left.basis, scheme, seen.cover)
            feedback = stream_extrinsic(left.llr, soft, scheme, self.packet_bytes, seen.cover).mul_(
                self._damping
            )
            if number == estimate_in:
                sure = (left.basis == natives)[..., None, None]
                belief = torch.where(sure, known, left.llr + feedback)
                seen = estimate_again(seen, *mean_symbols(belief, scheme))
            prior = Prior(
                torch.cat([known, feedback], 1), torch.cat([left.basis, natives * soft], 1)
            )
            llr = self._demap(number + 1, seen, scheme, prior, (left.slot, wanted))
            llr[:, :streams] -= feedback
            more, passed = decode_packets(
                llr,
                scheme.codewords(),
                self.packet_bytes,
                seen.cover,
                wanted,
                list_size=self.list_size,
                list_xors=False,
            )
            going = tangled | passed.any(1) | (number < estimate_in)
            tried = (wanted | passed)[..., None]  # One that fails is the latest guess.
            more = payload[left.slot] = torch.where(tried, more, payload[left.slot])
            passed = decoded[left.slot] = decoded[left.slot] | passed
            latest = phy_bridge(more, passed, scheme)
            packets.map(lambda whole, part: whole.index_copy_(0, left.slot, part), latest)  # noqa: B023
            going &= ~latest.valid.all(1)
            left = _Open(left.slot, seen, latest.basis, latest.basis_payload, llr[:, :streams])
        return packets


def _informative(basis: Tensor, scheme: Scheme) -> Tensor:
    """bool ``[slots, equations]``: of those that are the same given ``basis``, the first."""
    equations = indices(scheme.equations, basis.device)
    rest = equations ^ xor_streams(basis[..., None, None], equations)[..., 0, 0]
    same = rest[:, :, None] == rest[:, None]
    return (rest != 0) & ~same.tril(-1).any(-1)


def _tangled(streams: Tensor, scheme: Scheme) -> Tensor:
    """Whether a slot's open ``streams`` interfere, so that soft feedback can help.

    One stream by itself does not, nor do the two rails of one user's standard QPSK points.
    """
    counts = torch.stack([part.sum(1) for part in streams.split(scheme.user_streams, 1)], 1)
    orthogonal = indices(scheme.user_streams, streams.device) == 2
    orthogonal = orthogonal & (scheme.points is None)
    return torch.where(orthogonal, counts.clamp(max=1), counts).sum(1) > 1
