"""One round of the grid demapper: a step of expectation-maximisation, with learned weights."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor, nn

from ncma_torch._constants import traced_constant
from ncma_torch.demapping import grid_evidence as cells
from ncma_torch.demapping import grid_steps as steps
from ncma_torch.demapping.distortion import DistortionModel
from ncma_torch.demapping.grid_frame import Frame
from ncma_torch.demapping.interference import InterferenceSpotter
from ncma_torch.demapping.joint import Prior
from ncma_torch.demapping.layers import Filter
from ncma_torch.demapping.noise import Noise
from ncma_torch.modulation.scheme import Scheme
from ncma_torch.ofdm.observation import Pilots
from ncma_torch.ofdm.refinement import new_phase


@dataclass(frozen=True)
class Belief:
    pilots: Pilots
    noise: Noise
    received: Tensor  # Without the distortion.
    spread: Tensor  # [slots, symbols]: each symbol's noise, relative to ``noise``.


class Round(nn.Module):
    """Each network's output of zero leaves its part of the belief as it is."""

    def __init__(self, width: int, generator: torch.Generator) -> None:
        super().__init__()
        self.interference = InterferenceSpotter(width, generator)
        self.distortion = DistortionModel(width, generator)
        self.symbols = Filter([6, width, width, 4], 3, generator)
        self.spread = Filter([4, width, 1], 3, generator)
        self.channel = Filter([3, width, 3], 1, generator)

    def forward(
        self, frame: Frame, belief: Belief, given: Tensor, scheme: Scheme, prior: Prior | None
    ) -> Belief:
        """``given`` is the front end's noise variance."""
        pilots = belief.pilots
        turn, channel = (pilots.phase, frame.drift), frame.gains(pilots)
        mean, doubt = cells.posterior(
            frame,
            channel,
            frame.data_turn(pilots),
            belief.received,
            belief.noise,
            belief.spread,
            scheme,
            prior,
        )
        sent, unsure = frame.sent(mean), doubt.variance
        turned, raw, residual, signal = cells.residuals(
            channel, *turn, sent, frame.received, belief.received
        )
        noise = self.interference(frame, residual, doubt.squares, given, signal)

        matched, gain, level = cells.matched_filters(channel, noise.variance, noise.interferer)
        shapes = self.distortion(frame, sent, unsure, raw, pilots.phase, matched, gain)
        received, residual, misfit = cells.undistort(
            channel, *turn, frame.received, raw, noise.variance, noise.interferer, *shapes
        )

        kinds = _kinds(raw.shape[2:], mean.shape[2:], given.dtype, given.device)
        sums = cells.phase_sums(turned, matched, residual, gain, *kinds)
        misfit = steps.log_misfit(misfit)
        renewed, moved, energy = self._phase(
            pilots, sums, doubt.phase_score(matched), unsure, misfit
        )

        features = torch.stack(steps.channel_features(level, unsure, misfit), 1)
        gate, worth, step = self.channel(features, 6).unbind(1)
        worth, step = steps.channel_weights(worth, step)
        sums = cells.channel_sums(turned, residual, worth, step, *kinds)
        evidence = steps.channel_evidence(sums, doubt.score, step, noise)
        smooth = frame.new_channel(pilots, *evidence)
        renewed = replace(renewed, channel=steps.channel_step(pilots.channel, smooth, gate))

        features = torch.stack(steps.spread_features(misfit, unsure, moved, energy, level), 1)
        spread = steps.spread(self.spread(features, 6).squeeze(1))
        return Belief(renewed, noise, received, spread)

    def _phase(
        self, pilots: Pilots, sums: tuple[Tensor, ...], bias: Tensor, unsure: Tensor, misfit: Tensor
    ) -> tuple[Pilots, Tensor, Tensor]:
        """From each symbol's known cells and its data. Also how far each moved, and its energy."""
        hard, soft, hard_energy, soft_energy = sums
        soft, energy, *features = steps.phase_features(
            hard, soft, hard_energy, soft_energy, bias, unsure, misfit
        )
        outputs = self.symbols(torch.stack(features, 2).flatten(0, 1), 6)
        gate, worth, step, extra = outputs.unflatten(0, energy.shape[:2]).unbind(2)
        score, information = steps.phase_evidence(hard, soft, hard_energy, soft_energy, worth, step)
        smooth = new_phase(pilots, score, information)
        phase, moved = steps.phase_step(pilots.phase, smooth.phase, score, information, gate, extra)
        return replace(smooth, phase=phase), moved, energy


@traced_constant
def _kinds(
    grid: tuple[int, ...], inner: tuple[int, ...], dtype: torch.dtype, device: torch.device
) -> tuple[Tensor, Tensor]:
    """``[1, 1, symbols, used]`` each: one on the known cells, and one on the data cells."""
    data = torch.ones(1, 1, *inner, dtype=dtype, device=device)
    data = nn.functional.pad(data, (0, grid[1] - inner[1], grid[0] - inner[0], 0))
    return 1 - data, data
