"""One round of the grid demapper: a step of expectation-maximisation, with learned weights."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor, nn

from ncma_torch.demapping.distortion import DistortionModel
from ncma_torch.demapping.interference import InterferenceSpotter, Noise
from ncma_torch.demapping.joint import Prior
from ncma_torch.demapping.layers import Filter, squash
from ncma_torch.demapping.soft_symbols import soft_symbols
from ncma_torch.kernels.contract import inner, squares, times
from ncma_torch.modulation.scheme import Scheme
from ncma_torch.ofdm.modulator import TINY, rotation, unit
from ncma_torch.ofdm.observation import Pilots
from ncma_torch.ofdm.refinement import WholeFrame, new_phase


@dataclass(frozen=True)
class Belief:
    pilots: Pilots
    noise: Noise
    received: Tensor  # Without the distortion.
    spread: Tensor  # [slots, symbols]: each symbol's noise, relative to ``noise``.


@dataclass(frozen=True)
class _Evidence:
    """What soft symbols leave unexplained. Axes: slots, users, antennas, symbols, subcarriers."""

    turned: Tensor  # [n, u, t, k]: the symbols' means, times their phases.
    energy: Tensor  # [n, u, t, k]: their power.
    kinds: Tensor  # [1, 2, 1, t, k]: one on the known cells, and one on the data cells.
    covariance: Tensor  # [n, u, u, t, k]: of ``turned``, on the data cells.
    unsure: Tensor  # [n, u, t]: their mean variance.
    residual: Tensor  # [n, r, t, k]
    misfit: Tensor  # [n, t]: the log of its power, over the noise.
    matched: Tensor  # [n, u, r, k]
    gram: Tensor  # [n, u, u, k]
    gain: Tensor  # [n, u, k]: its diagonal.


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
        self, frame: WholeFrame, belief: Belief, given: Tensor, scheme: Scheme, prior: Prior | None
    ) -> Belief:
        """``given`` is the front end's noise variance."""
        pilots = belief.pilots
        turn, channel = frame.turn(pilots), frame.columns(pilots.channel)
        mean, covariance = _posterior(frame, belief, channel, turn, scheme, prior)
        sent = frame.sent(mean)
        turned = times(turn, sent)
        raw = frame.received - _through(channel, turned)
        one = given.new_ones((1,) * covariance.ndim)
        blur = nn.functional.pad(times(one, covariance, 3), (0, sent.shape[-1] - mean.shape[-1]))
        blurred = times(blur[:, :, :, None], channel[:, None], 2)
        doubt = inner(channel[:, :, None], blurred[:, :, :, None], 1)
        residual = raw + (belief.received - frame.received)
        noise = self.interference(frame, residual, doubt, given, squares(channel, 1))

        matched, gram = _matched(noise, channel)
        gain = gram.diagonal(0, 1, 2).real.mT.contiguous()
        diagonal = torch.eye(mean.shape[1], dtype=gain.dtype, device=gain.device) / mean.shape[-1]
        unsure = _by_symbol(
            frame, inner(diagonal[None, ..., None, None], covariance, 2, 4, real=True)
        )
        error = inner(turn, _combine(matched, raw))
        added = _through(channel, times(turn, self.distortion(frame, sent, unsure, error, gain)))
        received, residual = frame.received - added, raw - added
        misfit = squares(noise.whiten(residual), 1, 3) / (raw.shape[1] * raw.shape[3])
        misfit = misfit.clamp(min=0.05).log()

        data = gain.new_zeros(1, 1, *raw.shape[2:])
        data[frame.data] = 1
        kinds = torch.stack([1 - data, data], 1)
        seen = _Evidence(
            turned,
            squares(turned),
            kinds,
            covariance,
            unsure,
            residual,
            misfit,
            matched,
            gram,
            gain,
        )
        renewed, information = self._phase(frame, pilots, seen)
        renewed = replace(renewed, channel=self._channel(frame, pilots, seen, noise, blurred))
        moved = ((renewed.phase * pilots.phase.conj()).imag.square() * information).sum(1)
        level = gain.sum(1).mean(-1, keepdim=True).log1p().expand_as(misfit)
        features = torch.stack([misfit, 4 * unsure.mean(1), moved.log1p() / 2, level / 3], 1)
        spread = squash(self.spread(squash(features, 6))[:, 0], 3).exp()
        return Belief(renewed, noise, received, spread)

    def _phase(self, frame: WholeFrame, pilots: Pilots, seen: _Evidence) -> tuple[Pilots, Tensor]:
        """From each symbol's known cells and its data. Also returns each symbol's energy."""
        scores = inner(seen.turned, _combine(seen.matched, seen.residual))
        hard, soft = times(seen.kinds, scores[:, None], 4).imag.unbind(1)
        gains = seen.energy * seen.gain[:, :, None]
        hard_energy, soft_energy = (seen.kinds * gains[:, None]).sum(4).unbind(1)
        gram = seen.gram[..., None, : seen.covariance.shape[-1]]
        soft = soft - _by_symbol(frame, times(gram, seen.covariance, 2, 4).imag)
        energy = hard_energy + soft_energy
        features = [
            hard_energy.log1p() / 3,
            soft_energy.log1p() / 3,
            4 * seen.unsure,
            (soft.square() / (1 + soft_energy)).log1p(),
            ((soft + hard).square() / (1 + energy)).log1p(),
            seen.misfit[:, None].expand_as(energy),
        ]
        outputs = self.symbols(squash(torch.stack(features, 2).flatten(0, 1), 6))
        gate, worth, step, extra = squash(outputs, 3).unflatten(0, energy.shape[:2]).unbind(2)
        information, score = hard_energy + 0.5 * worth.exp() * soft_energy, hard + step.exp() * soft
        smooth = new_phase(pilots, score, information)
        change = 2 * gate * (smooth.phase * pilots.phase.conj()).imag
        change = change + extra * (score / (1 + information)).tanh() / 2
        return replace(smooth, phase=unit(pilots.phase * rotation(change))), energy

    def _channel(
        self, frame: WholeFrame, pilots: Pilots, seen: _Evidence, noise: Noise, blurred: Tensor
    ) -> Tensor:
        level = seen.gain.mean(-1).log1p() / 2
        features = [level, 4 * seen.unsure.mean(-1), seen.misfit.mean(-1)[:, None].expand_as(level)]
        outputs = self.channel(squash(torch.stack(features, 1), 6))
        gate, worth, step = squash(outputs, 3)[..., None, None].unbind(1)
        known, data = seen.kinds.unbind(1)
        energy = (seen.energy * torch.addcmul(known, 0.5 * worth.exp(), data)).sum(2, keepdim=True)
        weighted = times(torch.addcmul(known, step.exp(), data), seen.turned)
        score = inner(weighted[:, :, None], seen.residual[:, None], 3) - step.exp() * blurred
        score = noise.solve(score.transpose(1, 2)).transpose(1, 2)
        before = pilots.channel
        change = frame.new_channel(pilots, score, energy * noise.precision()[:, None]) - before
        # A turn of the whole channel is the phase's to make.
        turned = inner(before, change, 2, 3).imag / (squares(before, 2, 3) + TINY)
        change = change - before * (1j * turned[..., None, None])
        return before + 2 * gate * change


def _posterior(
    frame: WholeFrame,
    belief: Belief,
    channel: Tensor,
    turn: Tensor,
    scheme: Scheme,
    prior: Prior | None,
) -> tuple[Tensor, Tensor]:
    """The data symbols' mean, and the covariance of the symbols times their phases."""
    matched, gram = (part[..., frame.data[2]] for part in _matched(belief.noise, channel))
    turn, trust = turn[frame.data], 1 / belief.spread[:, None, frame.data[1], None]
    pairs = turn.conj()[:, :, None] * turn[:, None]
    combined = inner(turn * trust, _combine(matched, belief.received[frame.data]))
    gram = times(pairs * trust[:, None], gram[..., None, :])
    mean, covariance = soft_symbols(combined, gram, scheme, prior)
    return mean, times(pairs, covariance)


def _matched(noise: Noise, channel: Tensor) -> tuple[Tensor, Tensor]:
    """The conjugate of each user's matched filter, and its gain for each user."""
    matched = noise.solve(channel.transpose(1, 2)).transpose(1, 2)
    return matched, inner(matched[:, :, None], channel[:, None], 3)


def _by_symbol(frame: WholeFrame, values: Tensor) -> Tensor:
    """Values of the data symbols, after zeros for the training."""
    return nn.functional.pad(values, (frame.data[1].start, 0))


def _combine(matched: Tensor, values: Tensor) -> Tensor:
    """Sum over the antennas: ``[slots, users, antennas, k]`` with ``[slots, antennas, t, k]``."""
    return inner(matched[:, :, :, None], values[:, None], 2)


def _through(channel: Tensor, turned: Tensor) -> Tensor:
    """Sum over the users: what the antennas receive of ``[slots, users, t, k]``."""
    return times(channel[:, :, :, None], turned[:, :, None], 1)
