"""Scores from the whole frame, in plain torch.

A cell counts for less, the more of its residual is due to symbols that are still unsure.
"""

from typing import Any

import torch
from torch import Tensor

from ncma_torch.kernels.estimate.tracking import cell_turn
from ncma_torch.kernels.frames.grid import Grid
from ncma_torch.kernels.phasors import TINY, power


def still_scores(*arguments: Any) -> tuple[Tensor, ...]:
    """What the steps of the estimate take.

    These are each symbol's measurement of the phase; each channel's score and information; and the
    errors and the received power that tell the noise.
    """
    y, training, tones, mean, variance, channel, phase, drift, noise, cells, filters = arguments
    frame = Grid(y, training, tones, cells)
    channel, precision = frame.columns(channel), 1 / frame.columns(noise)
    turned = frame.sent(mean) * frame.in_order(cell_turn(phase, drift, cells, filters))
    residual, energy = frame.received, power(turned)
    for user in range(channel.shape[1]):
        own = channel[:, user, :, None], turned[:, user, None]
        residual = torch.addcmul(residual, *own, value=-1)
    gain = (power(channel) * precision[:, None]).sum(2)
    weight = torch.ones_like(energy[:, 0])
    weight[frame.data] = 1 / (1 + (variance * gain[:, :, None, : variance.shape[-1]]).sum(1))
    energy, weighted = energy * weight[:, None], (residual * weight[:, None])[:, None]

    cross = turned.conj()[:, :, None] * weighted
    score = (cross @ (channel.conj() * precision[:, None])[..., None]).sum((2, 4))
    errors = (power(residual) * weight[:, None]).sum(2) / weight.sum(1, keepdim=True)
    return (
        phase * torch.complex((energy @ gain[..., None])[..., 0], score.imag),
        frame.ascending(cross.sum(3) * precision[:, None]),
        frame.ascending(energy.sum(2)[:, :, None] * precision[:, None]) + TINY,
        frame.ascending(errors),
        power(training).mean((1, 2, 3)),
    )


def moving_scores(*arguments: Any) -> tuple[Tensor, Tensor]:
    """``conj(x) y`` without the other users, and ``|x|²``, in each cell and with its weight."""
    y, training, tones, mean, variance, channel, phase, drift, noise, variation, *tables = arguments
    frame = Grid(y, training, tones, tables[0])
    turn = frame.in_order(cell_turn(phase, drift, *tables))
    h, sent = frame.columns(channel[..., None, :] + variation) * turn[:, :, None], frame.sent(mean)
    gain = (power(h) / frame.columns(noise)[:, None, :, None]).sum(2)
    residual = frame.received - (h * sent[:, :, None]).sum(1)
    weight = torch.ones_like(gain[:, 0])
    weight[frame.data] = 1 / (1 + (variance * gain[frame.data]).sum(1))
    energy, weighted = power(sent) * weight[:, None], sent.conj() * weight[:, None]
    matched = weighted[:, :, None] * residual[:, None] + energy[:, :, None] * h
    # Soft symbols lean towards the noise, by as much as they are unsure.
    matched[frame.data] -= (variance * weight[frame.data][:, None])[:, :, None] * h[frame.data]
    return frame.ascending(matched), frame.ascending(energy)
