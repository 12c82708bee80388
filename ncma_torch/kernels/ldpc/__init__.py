"""The operator ``ncma_torch::ldpc``: layered, normalised min-sum on a quasi-cyclic code.

``llr`` is ``[frames, columns, z]``, and ``shifts`` the base graph ``[rows, columns]``, flattened:
check i of a row holds bit ``(i + shift) % z`` of each column whose shift is not -1. Each row is a
layer of at least two columns, whose messages are multiplied by ``scale``. A frame stops after the
first iteration whose signs satisfy every check. If none of the ``iterations`` does, it starts again
with the sum-product rule: for ``retries`` iterations if ``Σ tanh²(llr / 2)`` is ``promising``, and
else for three. The result, shaped like ``llr``, is each bit's extrinsic LLR: the sum of its checks'
messages.
"""

from typing import Any

import torch
from torch import Tensor

from ncma_torch.kernels.derivatives import differentiate_by_twin
from ncma_torch.kernels.ldpc import cpu, gpu, reference

_NAME = "ncma_torch::ldpc"
torch.library.define(
    _NAME,
    "(Tensor llr, int[] shifts, float scale, int iterations, int retries, float promising) "
    "-> Tensor",
)
torch.library.impl(_NAME, "default", reference.ldpc)
torch.library.impl(_NAME, "cpu", cpu.ldpc)
torch.library.impl(_NAME, "cuda", gpu.ldpc)
differentiate_by_twin(_NAME, reference.ldpc)


@torch.library.register_fake(_NAME)
def _shape(llr: Tensor, *settings: Any) -> Tensor:
    return llr.new_empty(llr.shape)


ldpc = torch.ops.ncma_torch.ldpc.default
