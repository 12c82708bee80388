"""The operator ``ncma_torch::bcjr``: soft decisions on a terminated convolutional code.

``llr`` is ``[frames, outputs * steps]``, and ``prior`` is ``[frames, k]``, or ``[frames, 0]`` for
none. The results are the posterior LLRs, ``[frames, k]``, and the extrinsic LLRs, shaped like
``llr``, or ``[frames, 0]`` unless they are asked for. The backward pass keeps only the inputs.
"""

from typing import Any

import torch
from torch import Tensor

from ncma_torch.kernels.bcjr import cpu, gpu, reference, twin
from ncma_torch.kernels.derivatives import differentiate_natively

_NAME = "ncma_torch::bcjr"
torch.library.define(
    _NAME,
    "(Tensor llr, Tensor prior, int[] generators, bool exact, bool extrinsic) -> (Tensor, Tensor)",
)
torch.library.impl(_NAME, "default", reference.bcjr)
torch.library.impl(_NAME, "cpu", cpu.bcjr)
torch.library.impl(_NAME, "cuda", gpu.bcjr)

_BACKWARD = f"{_NAME}_backward"
torch.library.define(
    _BACKWARD,
    "(Tensor to_posterior, Tensor to_extrinsic, Tensor llr, Tensor prior, int[] generators, "
    "bool exact) -> (Tensor, Tensor)",
)
torch.library.impl(_BACKWARD, "default", reference.bcjr_backward)
torch.library.impl(_BACKWARD, "cpu", cpu.bcjr_backward)
torch.library.impl(_BACKWARD, "cuda", gpu.bcjr_backward)


@torch.library.register_fake(_NAME)
def _shapes(
    llr: Tensor, prior: Tensor, generators: list[int], exact: bool, extrinsic: bool
) -> tuple[Tensor, Tensor]:
    return reference.new_outputs(llr, generators, extrinsic)


@torch.library.register_fake(_BACKWARD)
def _gradient_shapes(
    to_posterior: Tensor, to_extrinsic: Tensor, llr: Tensor, prior: Tensor, *settings: Any
) -> tuple[Tensor, Tensor]:
    return llr.new_empty(llr.shape), prior.new_empty(prior.shape)


differentiate_natively(_NAME, twin.bcjr, 2)

bcjr = torch.ops.ncma_torch.bcjr.default
