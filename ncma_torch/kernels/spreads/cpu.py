"""The native spreads, for single-precision CPU tensors."""

from typing import Any

import torch
from torch import Tensor

from ncma_torch.kernels import native
from ncma_torch.kernels.estimate.gains.cpu import gain_arguments
from ncma_torch.kernels.frames.cells import Cells
from ncma_torch.kernels.spreads import reference


@native.or_twin(reference.spread_terms, torch.complex64)
def spread_terms(
    channel: Tensor, noise_var: Tensor, doppler: Tensor | None, subcarriers: Tensor, fft_size: int
) -> Tensor:
    terms = noise_var.new_zeros(4, *channel.shape[:2])
    given = channel.contiguous(), subcarriers, fft_size, noise_var.contiguous()
    native.call("spread_terms", channel.numel(), *given, terms)
    if doppler is not None:
        terms[1] = doppler
    return terms


@native.or_twin(reference.unexplained, torch.complex64)
def unexplained(*arguments: Any) -> Tensor:
    tones, training, channel, variation, phase, frequency, drift, noise, sent = arguments[:9]
    cells = Cells(*arguments[9])
    wanted = arguments[10] if len(arguments) > 10 else torch.ones(len(tones), dtype=torch.bool)
    known = training, cells.training[: len(sent)], tones, sent, noise, cells.repeats, frequency
    given = *gain_arguments(channel, phase, drift, variation, cells), *native.packed(*known, wanted)
    found = wanted.new_empty(len(wanted))
    native.call("unexplained", tones.numel(), *given, found)
    return found
