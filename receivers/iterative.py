"""Beyond the paper: demap again with all that has been learnt, until nothing is left to decode."""

from dataclasses import replace
from functools import partial

import torch
from torch import Tensor, nn

from ncma_torch._checks import check_count, check_tensor, readable
from ncma_torch._constants import indices
from ncma_torch._precision import own_precision
from ncma_torch.coding.code import defines, lacking
from ncma_torch.coding.feedback import known_llr, stream_extrinsic
from ncma_torch.coding.packet_check import PACKET_BYTES
from ncma_torch.coding.packets import decode_packets
from ncma_torch.coding.streams import xor_streams
from ncma_torch.demapping.completing import demap_all
from ncma_torch.demapping.dynamic_range import Unranged, in_range
from ncma_torch.demapping.joint import JointDemapper, Prior
from ncma_torch.demapping.socket import checked_demapper, takes_prior
from ncma_torch.mac.phy_bridging import Packets, phy_bridge
from ncma_torch.modulation.feedback import mean_symbols
from ncma_torch.modulation.points import Points
from ncma_torch.modulation.scheme import Scheme, check_joint, with_points
from ncma_torch.ofdm.observation import Observation
from ncma_torch.ofdm.refinement import estimate_again
from ncma_torch.receivers.base import Receiver
from ncma_torch.receivers.first_pass import FEW_STREAMS, FirstPass
from ncma_torch.receivers.open_slots import OpenSlots, Plan

ROUNDS = 6
_DAMPING = 0.75  # Max-log decoding overrates what it knows.
_ESTIMATING_ROUND = 1  # By then most slots are resolved, and the symbols of the rest are surer.
_REVISITING_ROUNDS = 2
LEARNED_AFTER = 3  # Passes, of which the last estimates again.
_MOST_STREAMS = 8  # Beyond that, all equations would be thousands.


class IterativeReceiver(Receiver):
    """`NcmaReceiver`, followed by rounds of demapping and decoding on the unresolved slots.

    It keeps all that it has decoded, so it never delivers less than `NcmaReceiver`. A round uses:

    - **Known bits.** Each decoded equation, even an unresolved XOR, rules out half of the joint
      constellation on every resource element.
    - **Soft feedback.** The decoder's extrinsic LLRs of each unresolved stream are the demapper's
      prior. They are scaled by 0.75, since max-log decoding is overconfident. With `LdpcCode`
      they are not scaled, and the demapper is exact instead of max-log.
    - **New estimates.** If the observation has pilots, the second round estimates channel, phase
      and noise again, from known and soft symbols. With `rounds=1` the first round does.

    The round then decodes every XOR that could add something; of those that have become
    equivalent, it decodes one. Above eight streams it tries only the scheme's equations and the
    single streams. A slot drops out once it is resolved, or once its remaining streams do not
    interfere. With `LdpcCode` on a CPU, it also drops out when a round no longer changes its LLRs.

    `forward` takes an `Observation` and returns `Packets`, as for any `Receiver`.

    Args:
        scheme: the users, and the equations of the first pass. Its code must define `extrinsic`.
        rounds: the most rounds after the first pass, 0 to 100.
        packet_bytes: the size of a packet, with its check.
        demapper: any `Demapper`. It is asked for the equations of `scheme`, and the max-log joint
            demapper adds the other XORs. If it takes no prior, it serves only the first pass.
        after: the joint demapper makes this many passes, the first included, before `demapper`
            takes over. A costly model then sees only the slots that are still unresolved.
        points: other constellations, in place of the scheme's.
        list_size: as for `Receiver`. After the first pass, only single streams get a list.
        skip_resolved: as for `NcmaReceiver`, in the first pass. By default it is on above six
            streams.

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
        skip_resolved: bool | None = None,
    ) -> None:
        scheme = with_points(scheme, points)
        check_joint(scheme)
        rounds = check_count("rounds", rounds, 0, 100)
        if rounds and not defines(scheme.code, "extrinsic"):
            raise lacking(scheme.code, "extrinsic(llr)", "the iterative receiver")
        first = scheme.replace(equations={*scheme.natives, *scheme.equations})
        every = first.with_all_equations() if len(scheme.streams) <= _MOST_STREAMS else first
        super().__init__(every, packet_bytes, list_size=list_size)
        self.rounds, self._given, self._first = rounds, scheme, first
        places = {equation: row for row, equation in enumerate(every.equations)}
        self._first_rows = tuple(places[equation] for equation in first.equations)
        self.after = check_count("after", after, 0, rounds)
        many = len(scheme.streams) > FEW_STREAMS
        self.skip_resolved = many if skip_resolved is None else skip_resolved
        exact = scheme.code._exact_feedback
        self._analytic = JointDemapper("exact" if exact else "max-log")
        self._damping = 1.0 if exact else _DAMPING
        self.demapper = checked_demapper(self._analytic if demapper is None else demapper, scheme)

    def receive(self, observation: Observation) -> Packets:
        first = self._first
        start = FirstPass(first, self.packet_bytes, self.list_size, self.skip_resolved)
        some, passed, llr = start.run(partial(self._demap, 0), observation, self._demaps_jointly())
        rows = indices(self._first_rows, llr.device)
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
        """Decode earlier slots again, in up to two rounds, once more of their packets are known.

        That happens when a `MacDecoder` recovers a message, and with it the packets that were lost.

        Args:
            observation: those slots, with one batch axis.
            packets: what this receiver returned for them.
            payload: uint8 `[slots, streams, bytes]`: the packets that have become known.
            known: bool `[slots, streams]`: which entries of `payload` those are.
        """
        scheme, streams = self.scheme, len(self.scheme.streams)
        check_tensor("payload", payload, "uint8", *packets.payload.shape)
        check_tensor("known", known, "bool", *packets.valid.shape)
        equations = indices(scheme.equations, payload.device)
        sums = xor_streams(packets.basis_payload[:, :, None], equations)[:, :, 0]
        sums[:, :streams] = torch.where(known[..., None], payload, sums[:, :streams])
        decoded = packets.decoded.clone()
        decoded[:, :streams] |= known
        observation = in_range(observation)
        blank = observation.noise_var.new_zeros(len(known), streams, *observation.y.shape[1:3])
        with own_precision(blank.device):
            return self._iterate(
                observation, sums, decoded, blank, min(self.rounds, _REVISITING_ROUNDS), False
            )

    def _demaps_jointly(self) -> bool:
        return type(self.demapper) is JointDemapper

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
        if not rounds:
            return phy_bridge(payload, decoded, scheme)
        estimating = estimating and observation.pilots is not None
        estimate_in = min(_ESTIMATING_ROUND, rounds - 1) if estimating else -1
        # Another demapper may learn of the channel from feedback, even with one stream left.
        learning = type(self.demapper) is not JointDemapper and takes_prior(self.demapper)
        learning = learning and rounds >= self.after
        # Only exact LLRs tell that a slot has stalled: max-log ones may stand still and recover.
        giving_up = scheme.code._exact_feedback and not learning and readable(llr)

        def plan_of(
            number: int, slot: Tensor, latest: tuple[Tensor, Tensor, Tensor] | None
        ) -> Plan:
            patient = learning or number <= max(estimate_in, 0)
            all_soft = learning or number == estimate_in
            return Plan.after(
                payload, decoded, slot, latest, scheme, patient=patient, all_soft=all_soft
            )

        slot = torch.arange(len(llr), device=llr.device)
        slots = OpenSlots(slot, observation, llr, plan_of(0, slot, None))
        for number in range(rounds):
            if (left := slots.going()) is None:
                break
            seen, plan = left.observation, left.plan
            seen = in_range(seen) if isinstance(seen, Unranged) else seen
            known = known_llr(plan.basis_payload, plan.basis, scheme, left.llr.shape, seen.cover)
            feedback = stream_extrinsic(left.llr, plan.soft, scheme, self.packet_bytes, seen.cover)
            feedback.mul_(self._damping)
            if number == estimate_in:
                sure = (plan.basis == indices(scheme.natives, llr.device))[..., None, None]
                belief = torch.where(sure, known, left.llr + feedback)
                seen = estimate_again(seen, *mean_symbols(belief, scheme))
            prior = Prior(torch.cat([known, feedback], 1), plan.prior_equations)
            llr = self._demap(number + 1, seen, scheme, prior, (left.slot, plan.wanted))
            own = llr[:, :streams].sub_(feedback)
            more, passed = decode_packets(
                llr,
                scheme.codewords(),
                self.packet_bytes,
                seen.cover,
                plan.wanted,
                list_size=self.list_size,
                list_xors=False,
            )
            plan = plan_of(number + 1, left.slot, (more, passed, plan.wanted))
            if giving_up and max(estimate_in, 0) <= number < rounds - 1:
                plan.going.logical_and_(passed.any(1) | left.still_move(own))
            if number == max(estimate_in, 0) and self._demaps_jointly():
                seen = replace(seen, pilots=None)  # They would be gathered for nothing.
            slots = OpenSlots(left.slot, seen, own, plan)
        return phy_bridge(payload, decoded, scheme)
