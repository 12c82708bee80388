"""A maximum-likelihood fit of ``diag(white) + Σ level h hᴴ`` to what pilots leave unexplained.

Each variance is multiplied by the energy seen along its direction over that expected there, which
settles in a few rounds. Every vector is ``[frames, antennas, symbols or 1, pilots]``.
"""

import torch
from torch import Tensor

from ncma_torch.kernels.frames.twin import conjugating
from ncma_torch.kernels.phasors import TINY, power

ROUNDS = 8
GAIN_PRIOR = 50.0  # A gain is expected within 10% of the training's.
LEAST_WHITE = 1e-4  # Of the whole, which single precision can bear.
DISTORTED, BURST = 8.0, 15.0  # In nats: where a finding begins to count. At twice that, in full.


def new_outputs(tones: Tensor, sent: Tensor) -> tuple[Tensor, ...]:
    shapes = sent.shape[:2], sent.shape[:2], tones.shape[:3]
    return tuple(tones.new_empty(shape, dtype=tones.dtype.to_real()) for shape in shapes)


@conjugating
def distortion(
    tones: Tensor, sent: Tensor, channel: Tensor, noise_var: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    (_, antennas, _, pilots), users = tones.shape, sent.shape[1]
    scale = noise_var.rsqrt()[:, :, None]
    h, x = channel[:, :, :, None] * scale[:, None], sent[:, :, None]
    first = tones * scale - (h * x).sum(1)
    errors = power(first).mean(-1) + 1e-12
    # A symbol under a burst must not pass for distortion.
    total = errors.mean(1)
    weight = (3 * total.log().mean(-1, keepdim=True).exp() / total).clamp(max=1).square()
    count = weight.sum(-1, keepdim=True)
    flat = (errors * weight[:, None]).sum(-1) / count

    white, change = flat / 2, torch.zeros_like(sent.real[..., 0, 0])
    gains = power(h).mean(-1).sum((2, 3)) + TINY
    most = (4 * flat.sum(1, keepdim=True) / gains).clamp(max=1)
    level = torch.minimum(white.sum(1, keepdim=True) / gains.sum(1, keepdim=True), most)
    for number in range(ROUNDS + 1):
        parts, spread = _inverse(h, white, level)
        residual = first - (h * (x * change[..., None, None, None])).sum(1)
        solved = _solve(residual, white, parts)
        if number == ROUNDS:
            break
        seen = (h.conj() * solved[:, None]).sum(2)
        expected = torch.stack([_form(g, white, parts) for g in h.unbind(1)], 1).clamp(min=0)
        diagonal = pilots / white - power(torch.stack(parts)).sum((0, 3, 4))
        weights = weight[:, None, :, None]
        score = ((sent.conj() * seen).real * weights).sum((2, 3)) - GAIN_PRIOR * change
        information = (power(sent) * expected * weights).sum((2, 3)) + GAIN_PRIOR
        change = (change + min(1, 1.5 / users) * score / information).clamp(-0.5, 0.5)
        level = level * (power(seen) * weights).sum((2, 3)) / (count * expected.sum((2, 3)) + TINY)
        level = torch.minimum(level, most)
        grown = (power(solved) * weights).sum((2, 3)) / (count * diagonal.clamp(min=TINY))
        white = torch.minimum(torch.maximum(white * grown, LEAST_WHITE * flat), 2 * flat)

    misfit = (residual.conj() * solved).real.sum((1, 3))
    evidence = count * (pilots * (antennas + (flat / white).log().sum(1, keepdim=True)) - spread)
    trust = _trust(evidence - (misfit * weight).sum(-1, keepdim=True), DISTORTED)
    ratio = (misfit / (antennas * pilots)).clamp(min=1)
    loud = _trust(antennas * pilots * (ratio - 1 - ratio.log()), BURST)
    share = errors / flat[..., None]
    burst = (loud * (ratio - 1))[:, None] * share / share.mean(1, keepdim=True)
    return 1 + trust * change, trust * level, (1 - trust + trust * white)[..., None] * (1 + burst)


def _inverse(h: Tensor, white: Tensor, level: Tensor) -> tuple[list[Tensor], Tensor]:
    """The inverse is ``diag(1 / white) − Σ part partᴴ``. Also the log of what ``level`` adds to the
    determinant, summed over the pilots."""
    parts: list[Tensor] = []
    spread = torch.zeros_like(level[:, :1])
    for g, size in zip(h.unbind(1), level.T[..., None, None], strict=True):
        growth = 1 + size * _form(g, white, parts).clamp(min=0)
        parts.append(_solve(g, white, parts) * (size / growth + 1e-36).sqrt()[:, None])
        spread = spread + growth.log().sum(-1)
    return parts, spread


def _solve(values: Tensor, white: Tensor, parts: list[Tensor]) -> Tensor:
    solved = values / white[..., None, None]
    for part in parts:
        solved = solved - part * (part.conj() * values).sum(1, keepdim=True)
    return solved


def _form(g: Tensor, white: Tensor, parts: list[Tensor]) -> Tensor:
    return (g.conj() * _solve(g, white, parts)).real.sum(1)


def _trust(evidence: Tensor, needed: float) -> Tensor:
    return (evidence / needed - 1).clamp(0, 1)
