"""Native compression, for single-precision CPU tensors and an FFT size that is a power of two."""

import torch
from torch import Tensor

from ncma_torch.kernels import native
from ncma_torch.kernels.compress import reference
from ncma_torch.kernels.phasors import rotation


def compress(sent: Tensor, variance: Tensor, curve: Tensor, bins: Tensor, size: int) -> Tensor:
    if (
        sent.dtype != torch.complex64
        or size & (size - 1)
        or native.active_kernels() == native.PLAIN
    ):
        return reference.compress(sent, variance, curve, bins, size)
    bent = sent.new_empty(sent.shape)
    twiddles = rotation(
        torch.arange(size, dtype=torch.float32, device="cpu") * (-2 * torch.pi / size)
    )
    inputs = sent.flatten(0, -2), variance.flatten(), curve.float(), bins, twiddles
    native.call("compress", sent.numel(), *(v.contiguous() for v in inputs), bent.flatten(0, -2))
    return bent
