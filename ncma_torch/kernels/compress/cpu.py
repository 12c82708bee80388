"""Native compression, for single-precision CPU tensors and an FFT size that is a power of two."""

import torch
from torch import Tensor

from ncma_torch.kernels import native
from ncma_torch.kernels.compress import reference
from ncma_torch.kernels.phasors import rotation


@native.or_twin(reference.compress, torch.complex64)
def compress(sent: Tensor, variance: Tensor, curve: Tensor, bins: Tensor, size: int) -> Tensor:
    native.needs(size.bit_count() == 1)
    bent = sent.new_empty(sent.shape)
    twiddles = rotation(
        torch.arange(size, dtype=torch.float32, device="cpu") * (-2 * torch.pi / size)
    )
    inputs = sent.flatten(0, -2), variance.flatten(), curve.float(), bins, twiddles
    native.call("compress", sent.numel(), *native.packed(*inputs), bent.flatten(0, -2))
    return bent
