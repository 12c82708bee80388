"""Calls the C kernel for the search for repeats."""

import torch
from torch import Tensor

from ncma_torch.kernels import native
from ncma_torch.kernels.detect import reference


@native.or_twin(reference.detect, torch.complex64)
def detect(
    samples: Tensor, offset: Tensor, weights: Tensor, size: int, lead: int
) -> tuple[Tensor, Tensor]:
    native.needs(size.bit_count() == 1)
    outputs = reference.new_outputs(samples, size, lead)
    inputs = native.packed(samples, offset, weights)
    native.call("detect", samples.numel(), *inputs, size, lead, *outputs)
    return outputs
