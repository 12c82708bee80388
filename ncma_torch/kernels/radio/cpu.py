"""The waveform link's native kernels, for single-precision CPU tensors."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from ncma_torch.kernels import native
from ncma_torch.kernels.phasors import rotation
from ncma_torch.kernels.radio import arrival, reference, stages

BANDS = 16  # They take a multiple of so many bins.


@native.or_twin(reference.gaussian)
def gaussian(keys: Tensor, count: int) -> Tensor:
    out = keys.new_empty(len(keys), count, dtype=torch.complex64)
    native.call("gaussian", out.numel(), keys.contiguous(), out)
    return out


@native.or_twin(arrival.arrive, torch.complex64)
def arrive(x: Tensor, channel: Tensor, *arguments: Any) -> tuple[Tensor, Tensor]:
    paths, across, weights, error, delay, gain, shares, steps, earlier, *settings, count = arguments
    native.needs(count % (BANDS * (1 if across is None else len(across))) == 0)
    carrier, out = x.new_empty(x.shape), x.new_empty(*channel.shape[:2], count)
    inputs = native.packed(
        channel,
        gain.new_empty(0, 0) if across is None else across,
        x.new_empty(0, 0) if paths is None else paths,
        gain.new_empty(0, count) if weights is None else weights,
        *(error, delay, gain, shares),
        gain.new_empty(0, x.shape[-1]) if steps is None else steps,
        gain.new_empty(0) if earlier is None else earlier,
    )
    native.call("arrive", out.numel(), *settings, x.contiguous(), carrier, out, *inputs)
    return out, carrier


@native.or_twin(stages.sample, torch.complex64)
def sample(
    spectrum: Tensor,
    noise: Tensor,
    signal: Tensor,
    angle: Tensor | None,
    dc: float,
    spurs: Sequence[Tensor],
    bits: float | None,
    length: int,
    start: Tensor | None,
    kept: int,
) -> Tensor:
    slots, antennas, count = spectrum.shape
    native.needs(count % BANDS == 0)
    out, offset = spectrum.new_empty(slots, antennas, kept), spectrum.new_zeros(slots, antennas, 1)
    if angle is not None:
        offset = (signal * dc).sqrt() * rotation(2 * math.pi * angle)
    start = torch.full((slots,), kept - length, device="cpu") if start is None else start
    inputs = native.packed(spectrum, sum(spurs, noise), offset, start)
    native.call(
        "sample", out.numel(), 0.0 if bits is None else 2 ** (bits - 1), length, *inputs, out
    )
    return out
