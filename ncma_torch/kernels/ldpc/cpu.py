"""The native LDPC decoder, on float32 CPU tensors."""

import numpy as np
import torch
from torch import Tensor

from ncma_torch.kernels import native
from ncma_torch.kernels.ldpc import reference
from ncma_torch.kernels.viterbi.reference import nan_error


def ldpc(
    llr: Tensor, shifts: list[int], scale: float, iterations: int, retries: int, promising: float
) -> Tensor:
    if llr.dtype != torch.float32 or native.active_kernels() == native.PLAIN:
        return reference.ldpc(llr, shifts, scale, iterations, retries, promising)
    settings, graph = (scale, iterations, retries, promising), np.array(shifts, np.int64)
    extrinsic = llr.new_empty(llr.shape)
    try:
        native.call("ldpc", 8 * llr.numel(), *settings, llr.contiguous(), graph, extrinsic)
    except FloatingPointError:
        raise nan_error() from None
    return extrinsic
