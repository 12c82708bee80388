"""On each pilot subcarrier, motion leaves a residual that is smooth in time, and noise does not."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from ncma_torch.kernels.frames.twin import conjugating
from ncma_torch.kernels.frames.windows import columns
from ncma_torch.kernels.phasors import TINY, power, rotation


class Visits(NamedTuple):
    """The cells in which a user has a pilot to itself, as ``[users, pilots, visits]``.

    Attributes:
        pilots: their subcarriers, among the used ones.
        symbols: of each, among the data symbols. It is flattened.
        sent: its value; zero where a user has fewer visits than others.
        slopes: the cycles by which a drift of 1 turns it.
        basis: ``[users, pilots, terms, visits]``: orthonormal cosines over them.
        counts: ``[users, terms + 1]``: the pilots that have each cosine; then the visits left over.
        gathered: ``[users]``: the energy sent on one pilot subcarrier.
        errors: ``[users, terms]``: the variance of the estimate's own error along each cosine.
        still, powers: ``[terms]`` and ``[spreads, terms]``: of a unit channel's change since the
            training, if it is still and at each Doppler spread.
    """

    pilots: Tensor
    symbols: Tensor
    sent: Tensor
    slopes: Tensor
    basis: Tensor
    counts: Tensor
    gathered: Tensor
    errors: Tensor
    still: Tensor
    powers: Tensor


@conjugating
def motion(
    tones: Tensor,
    channel: Tensor,
    phase: Tensor,
    drift: Tensor,
    noise_var: Tensor,
    tables: Sequence[Tensor],
) -> tuple[Tensor, Tensor]:
    visits, (frames, antennas, symbols, _) = Visits(*tables), tones.shape
    users, pilots, _ = shape = visits.sent.shape
    scale = columns(noise_var, visits.pilots).rsqrt()
    heard = (tones * scale[:, :, None]).mT[:, None].expand(-1, users, -1, -1, -1)
    heard = heard.gather(
        -1, visits.symbols.view(users, 1, pilots, -1).expand(frames, -1, antennas, -1, -1)
    )
    turn = phase[..., -symbols:].gather(2, visits.symbols.view(users, -1).expand(frames, -1, -1))
    turn = turn.view(frames, *shape) * rotation(
        2 * math.pi * drift[..., None, None] * visits.slopes
    )
    heard = heard * (turn * visits.sent.sgn()).conj()[:, :, None]
    gain = (columns(channel, visits.pilots) * scale[:, None])[..., None]
    # A turn that all antennas share may be the oscillator's, and is left out.
    shared = (gain.conj() * heard).imag.sum(2, keepdim=True) / (
        power(gain).sum(2, keepdim=True) + TINY
    )
    residual = heard - gain * (visits.sent.abs()[:, None] + 1j * shared)
    smooth = power((visits.basis[:, None] * residual[..., None, :]).sum(-1)).sum((2, 3))
    counts = (antennas - 0.5) * visits.counts
    noise = ((power(residual).sum((2, 3, 4)) - smooth.sum(-1) + 2) / (counts[:, -1] + 2)).clamp(
        min=1
    )

    level = (power(channel).mean(-1) / noise_var.amin(-1)[:, None]).mean(-1)
    signal = (level * visits.gathered)[..., None]
    still = noise[..., None] + visits.errors + signal * visits.still
    ratio = 1 + (signal / still)[:, :, None] * visits.powers
    found = (smooth / still)[:, :, None] * (1 - 1 / ratio)
    fits = (found - counts[:, None, :-1] * ratio.log()).sum(-1)
    return evidence(fits), fits


def evidence(fits: Tensor) -> Tensor:
    """Either all move alike, or each may move at a speed of its own."""
    chance = math.log(fits.shape[-1])
    apart = (torch.nn.functional.softplus(fits.logsumexp(-1) - chance) - math.log(2)).sum(-1)
    return torch.maximum(apart, fits.sum(1).logsumexp(-1) - chance)
