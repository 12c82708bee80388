"""The native LDPC decoders, on float32 CPU tensors."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from ncma_torch.kernels import native
from ncma_torch.kernels.ldpc import placed, reference


@native.or_twin(reference.ldpc, torch.float32)
def ldpc(llr: Tensor, shifts: list[int], *rules: float) -> Tensor:
    extrinsic, graph = llr.new_empty(llr.shape), np.array(shifts, np.int64)
    native.call("ldpc", 8 * llr.numel(), llr.contiguous(), graph, *rules, extrinsic)
    return extrinsic


@native.or_twin(placed.ldpc_bits, torch.float32)
def ldpc_bits(llr: Tensor, places: Tensor, wanted: Tensor, k: int, *settings: Any) -> Tensor:
    bits = llr.new_zeros(*wanted.shape, k, dtype=torch.uint8)
    return _placed("ldpc_bits", bits, llr, places, wanted, k, *settings)


@native.or_twin(placed.ldpc_extrinsic, torch.float32)
def ldpc_extrinsic(llr: Tensor, *arguments: Any) -> Tensor:
    return _placed("ldpc_extrinsic", llr.new_zeros(llr.shape), llr, *arguments)


def _placed(
    kernel: str,
    result: Tensor,
    llr: Tensor,
    places: Tensor,
    wanted: Tensor,
    k: int,
    z: int,
    shifts: list[int],
    scale: float,
    *rules: float,
) -> Tensor:
    native.needs(16 * scale in range(17))
    arrays = native.packed(llr, places.unflatten(1, (-1, z)), wanted)
    graph = np.array(shifts, np.int64)
    native.call(kernel, 2 * len(llr) * places.numel(), *arrays, k, graph, scale, *rules, result)
    return result
