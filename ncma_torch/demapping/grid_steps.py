"""What the networks of a round are shown, and how their outputs move phase, channel and noise.

The axes are n slots, u users, r antennas, t symbols and k subcarriers.
"""

from torch import Tensor

from ncma_torch.demapping.noise import Noise, precision, solve
from ncma_torch.kernels.contract import inner, squares
from ncma_torch.kernels.formula import formula
from ncma_torch.kernels.network.reference import squash
from ncma_torch.ofdm.modulator import TINY, rotation, unit


@formula("nt")
def log_misfit(power: Tensor) -> Tensor:
    return power.clamp(min=0.05).log()


@formula("nut nut nut nut nut nut nt")
def phase_features(
    hard: Tensor,
    soft: Tensor,
    hard_energy: Tensor,
    soft_energy: Tensor,
    bias: Tensor,
    unsure: Tensor,
    misfit: Tensor,
) -> tuple[Tensor, ...]:
    """The data's score without its bias, the energy, and then six features."""
    soft, energy = soft - bias, hard_energy + soft_energy
    features = (
        hard_energy.log1p() / 3,
        soft_energy.log1p() / 3,
        4 * unsure,
        (soft.square() / (1 + soft_energy)).log1p(),
        ((soft + hard).square() / (1 + energy)).log1p(),
        misfit[:, None].expand_as(energy),
    )
    return soft, energy, *features


@formula("nut nut nut nut nut nut")
def phase_evidence(
    hard: Tensor,
    soft: Tensor,
    hard_energy: Tensor,
    soft_energy: Tensor,
    worth: Tensor,
    step: Tensor,
) -> tuple[Tensor, Tensor]:
    """Each symbol's score and information."""
    score = hard + squash(step, 3).exp() * soft
    return score, hard_energy + 0.5 * squash(worth, 3).exp() * soft_energy


@formula("nut nut nut nut nut nut")
def phase_step(
    before: Tensor, smooth: Tensor, score: Tensor, information: Tensor, gate: Tensor, extra: Tensor
) -> tuple[Tensor, Tensor]:
    """The new phase, and the sine of the angle that it has moved by."""
    change = 2 * squash(gate, 3) * (smooth * before.conj()).imag
    change = change + squash(extra, 3) * (score / (1 + information)).tanh() / 2
    phase = unit(before * rotation(change))
    return phase, (phase * before.conj()).imag


@formula("nut nut nt")
def channel_features(gain: Tensor, unsure: Tensor, misfit: Tensor) -> tuple[Tensor, ...]:
    level = gain.mean(-1).log1p() / 2
    return level, 4 * unsure.mean(-1), misfit.mean(-1)[:, None].expand_as(level)


@formula("nu nu")
def channel_weights(worth: Tensor, step: Tensor) -> tuple[Tensor, Tensor]:
    return 0.5 * squash(worth, 3).exp(), squash(step, 3).exp()


def channel_evidence(
    sums: tuple[Tensor, ...], bias: Tensor, step: Tensor, noise: Noise
) -> tuple[Tensor, Tensor]:
    """Each subcarrier's score and information, in units of the noise."""
    score, information = _in_noise_units(
        sums[0][:, :, :, None], sums[1], bias[:, :, :, None], step, noise.variance, noise.interferer
    )
    return score.squeeze(3), information


@formula("nurtk nuk nurtk nu nrk nrk")
def _in_noise_units(
    score: Tensor, energy: Tensor, bias: Tensor, step: Tensor, *noise: Tensor
) -> tuple[Tensor, Tensor]:
    score = solve(score - step[..., None, None, None] * bias, *noise)
    return score, energy[:, :, None] * precision(*noise)[:, None]


@formula("nurk nurk nu")
def channel_step(before: Tensor, smooth: Tensor, gate: Tensor) -> Tensor:
    change = smooth - before
    # A turn of the whole channel is the phase's to make.
    turned = inner(before, change, 2, 3).imag / (squares(before, 2, 3) + TINY)
    change = change - before * (1j * turned[..., None, None])
    return before + 2 * squash(gate, 3)[..., None, None] * change


@formula("nt nut nut nut nut")
def spread_features(
    misfit: Tensor, unsure: Tensor, moved: Tensor, energy: Tensor, gain: Tensor
) -> tuple[Tensor, ...]:
    moved, level = (moved.square() * energy).sum(1), gain.sum(1).log1p() / 3
    return misfit, 4 * unsure.mean(1), moved.log1p() / 2, level.expand_as(misfit)


@formula("nt")
def spread(output: Tensor) -> Tensor:
    return squash(output, 3).exp()
