"""A model-based learned demapper, over the whole time-frequency grid of a slot."""

import math
import warnings

import torch
from torch import Tensor, nn

from ncma_torch._checks import check_count, plain, readable
from ncma_torch.demapping.grid_frame import Frame
from ncma_torch.demapping.grid_round import Belief, Round
from ncma_torch.demapping.joint import JointDemapper, Prior, check_users
from ncma_torch.demapping.noise import Noise
from ncma_torch.kernels.contract import times
from ncma_torch.modulation.feedback import mean_symbols
from ncma_torch.modulation.scheme import Scheme, check_joint
from ncma_torch.ofdm.modulator import power
from ncma_torch.ofdm.observation import Observation, check_observation, motion_in
from ncma_torch.ofdm.refinement import estimate_again

_CELLS_AT_ONCE = 1 << 17  # Without gradients a CPU takes this many, which its cache holds.
_NO_PILOTS = (
    "this observation has no pilots, so GridDemapper equals JointDemapper('exact') and its weights "
    "get no gradient; pass the front end's whole observation, or "
    "item['observation'] of a SlotDataset"
)


class GridDemapper(nn.Module):
    """A learned `Demapper` that refines its channel estimates over the whole slot, then demaps.

    It unrolls a few rounds of expectation-maximisation. Each round:

    1. finds the mean and covariance of the users' symbols, over the joint constellation;
    2. estimates the direction of any interferer at the antennas, and its power on each subcarrier;
    3. predicts and subtracts each transmitter's amplifier distortion and IQ image;
    4. updates each user's phase and channel, and each OFDM symbol's noise level.

    Small convolutional networks set the weights and step sizes of these updates. They see only
    summary statistics, such as SNRs and residual powers, so one set of weights fits any grid and
    scheme. The exact joint demapper then gives the LLRs.

    It equals `JointDemapper("exact")` in three cases: while it is untrained; on an observation
    without pilots, whose channel is taken as known; and in a slot whose SNR is above all that it
    saw in training.

    Args:
        scheme: its users, with up to 12 streams.
        rounds: how many there are, up to 16.
        width: the hidden channels of its networks, up to 256.
        seed: of the initial weights.
        feedback: whether step 1 also uses the `prior`. In an `IterativeReceiver`, that is the
            decoders' feedback.
        follow: whether it first estimates the channels of moving users again, with soft symbols
            as further pilots. That step has no weights, so even an untrained model gains from it.

    Examples:
        >>> import torch
        >>> import ncma_torch as nt
        >>> scheme, payload = nt.Scheme.named("ncma-two-user"), torch.ones(1, 2, 60).byte()
        >>> seen = nt.ideal_link(payload, scheme, 10, generator=torch.Generator().manual_seed(0))
        >>> nt.GridDemapper(scheme)(seen, scheme).equal(nt.JointDemapper("exact")(seen, scheme))
        True
    """

    highest_snr: Tensor

    def __init__(
        self,
        scheme: Scheme,
        rounds: int = 3,
        width: int = 16,
        seed: int = 0,
        feedback: bool = False,
        follow: bool = False,
    ) -> None:
        super().__init__()
        check_joint(scheme)
        rounds, width = check_count("rounds", rounds, 1, 16), check_count("width", width, 1, 256)
        seed = plain(seed)
        generator = torch.Generator().manual_seed(seed)
        self.rounds = nn.ModuleList(Round(width, generator) for _ in range(rounds))
        self.analytic = JointDemapper("exact")
        self._settings = {
            "rounds": rounds,
            "width": width,
            "seed": seed,
            "feedback": bool(feedback),
        }
        self._settings |= {"follow": True} if follow else {}
        self.feedback = bool(feedback)
        self.register_buffer("highest_snr", torch.zeros(()))

    def forward(
        self, observation: Observation, scheme: Scheme, prior: Prior | None = None
    ) -> Tensor:
        """Posterior LLRs ``[..., equations, symbols, subcarriers]`` of the transmitted bits."""
        check_observation(observation)
        check_joint(scheme)
        check_users(observation.h, scheme)
        flat = observation.flatten()
        if flat.pilots is None and (flat.h.shape[1] > 1 or flat.noise_var.shape[2] > 1):
            warnings.warn(_NO_PILOTS, stacklevel=2)  # The ideal link's are constant.
        if not len(flat.y):  # The weights get zero gradients, as in torch's own layers.
            llr = self.analytic(observation, scheme, prior)
            return llr + sum(each.sum() for each in self.parameters())
        if flat.pilots is None:
            return self.analytic(observation, scheme, prior)
        if self._settings.get("follow") and motion_in(flat.pilots) is not None:
            natives = scheme.replace(equations=scheme.natives)
            beliefs = self.analytic(flat, natives, prior if self.feedback else None).detach()
            flat = estimate_again(flat, *mean_symbols(beliefs, scheme), still=False)
        assert flat.pilots is not None
        parts = _parts(flat, prior)
        llrs = [self._refine(some, scheme, known) for some, known in parts]
        llr = torch.cat(llrs) if len(llrs) > 1 else llrs[0]
        snr = (power(flat.pilots.channel).sum(1) / flat.pilots.noise_var).detach().mean((1, 2))
        if self.training and torch.is_grad_enabled():
            self.highest_snr.copy_(torch.maximum(self.highest_snr, snr.max()))
        else:
            familiar = (snr <= self.highest_snr)[:, None, None, None]
            if not (readable(familiar) and familiar.all()):
                llr = llr.where(familiar, self.analytic(flat, scheme, prior))
        return llr.view(*observation.batch_shape, *llr.shape[1:])

    def _refine(self, flat: Observation, scheme: Scheme, prior: Prior | None) -> Tensor:
        assert flat.pilots is not None
        frame = Frame(flat.y, flat.pilots)
        motion, given = motion_in(flat.pilots), flat.pilots.noise_var
        given = frame.columns(given if motion is None else given + motion.error.mean(2))
        noise, spread = Noise(given, 0j * given), torch.ones_like(flat.pilots.phase.real[:, 0])
        belief = Belief(flat.pilots, noise, frame.received, spread)
        for step in self.rounds:
            belief = step(frame, belief, given, scheme, prior if self.feedback else None)

        y = belief.noise.whiten(belief.received)[frame.data]
        channel = frame.on_data(belief.noise.whiten(frame.gains(belief.pilots)))
        h = times(frame.data_turn(belief.pilots)[:, :, None], channel)
        spread = belief.spread[:, frame.data[1], None, None]
        refined = Observation(
            y.permute(0, 2, 3, 1), h.permute(0, 3, 4, 2, 1), spread, distortion=flat.distortion
        )
        return self.analytic(refined, scheme, prior)


def _parts(flat: Observation, prior: Prior | None) -> list[tuple[Observation, Prior | None]]:
    """The slots in even parts. A prior that does not fit stays whole, to be refused later."""
    slots = len(flat.y)
    fits = prior is None or (
        isinstance(prior, Prior) and len(prior.llr) == len(prior.equations) == slots
    )
    if torch.is_grad_enabled() or torch.compiler.is_compiling() or not (flat.y.is_cpu and fits):
        return [(flat, prior)]
    step = math.ceil(slots / math.ceil(max(1, flat.y.shape[:3].numel()) / _CELLS_AT_ONCE))
    spans = [slice(start, start + step) for start in range(0, slots, step)]
    return [(flat[span], None if prior is None else prior[span]) for span in spans]
