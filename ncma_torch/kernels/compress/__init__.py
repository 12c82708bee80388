"""The operator ``ncma_torch::compress``: what a compression curve adds to OFDM symbols.

``sent`` is ``[slots, users, symbols, used]``, as is the result, and ``bins`` has each column's
place in an FFT of ``size``. ``variance`` is ``[slots, users, symbols]``. At a sample of power ``p``
the gain is ``(1 + (curve[0] p + curve[1] variance)²) ** -curve[2]``, less the symbol's mean gain.
"""

from typing import Any

import torch
from torch import Tensor

from ncma_torch.kernels.compress import cpu, reference
from ncma_torch.kernels.derivatives import differentiate_by_twin

_NAME = "ncma_torch::compress"
torch.library.define(
    _NAME, "(Tensor sent, Tensor variance, Tensor curve, Tensor bins, int size) -> Tensor"
)
torch.library.impl(_NAME, "default", reference.compress)
torch.library.impl(_NAME, "cpu", cpu.compress)
differentiate_by_twin(_NAME, reference.compress)


@torch.library.register_fake(_NAME)
def _shape(sent: Tensor, *others: Any) -> Tensor:
    return sent.new_empty(sent.shape)


compress = torch.ops.ncma_torch.compress.default
