"""The native search, for single-precision CPU tensors."""

from torch import Tensor

from ncma_torch.kernels import native
from ncma_torch.kernels.detect import reference
from ncma_torch.kernels.frames.cpu import can_read


def detect(
    samples: Tensor, offset: Tensor, weights: Tensor, size: int, lead: int
) -> tuple[Tensor, Tensor]:
    if not can_read(samples, size):
        return reference.detect(samples, offset, weights, size, lead)
    outputs = reference.new_outputs(samples, size, lead)
    inputs = (tensor.contiguous() for tensor in (samples, offset, weights))
    native.call("detect", samples.numel(), *inputs, size, lead, *outputs)
    return outputs
