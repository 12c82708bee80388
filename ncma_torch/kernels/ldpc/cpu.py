"""The native LDPC decoder, on float32 CPU tensors."""

import numpy as np
import torch
from torch import Tensor

from ncma_torch.kernels import native
from ncma_torch.kernels.ldpc import reference


@native.or_twin(reference.ldpc, torch.float32)
def ldpc(
    llr: Tensor, shifts: list[int], scale: float, iterations: int, retries: int, promising: float
) -> Tensor:
    settings, graph = (scale, iterations, retries, promising), np.array(shifts, np.int64)
    extrinsic = llr.new_empty(llr.shape)
    native.call("ldpc", 8 * llr.numel(), *settings, llr.contiguous(), graph, extrinsic)
    return extrinsic
