"""Native soft symbols and their gradient, for single-precision CPU tensors."""

import torch
from torch import Tensor

from ncma_torch.kernels import native


def serves(matched: Tensor, points: Tensor) -> bool:
    """Whether the kernel can take these. A compiler is given the twin, which it can fuse."""
    if torch.compiler.is_compiling() or points.requires_grad or points.shape[1] % 4:
        return False
    single = matched.is_cpu and matched.dtype == torch.complex64
    return single and native.active_kernels() != native.PLAIN


def moments(*arguments: Tensor) -> tuple[Tensor, Tensor]:
    mean, covariance = (value.new_empty(value.shape) for value in arguments[:2])
    inputs = (value.contiguous() for value in arguments)
    native.call("moments", covariance.numel(), *inputs, mean, covariance)
    return mean, covariance


def moments_backward(to_mean: Tensor, to_covariance: Tensor, *arguments: Tensor) -> list[Tensor]:
    outputs = [value.new_empty(value.shape) for value in arguments[:3]]
    inputs = (value.contiguous() for value in (*arguments, to_mean, to_covariance))
    native.call("moments_backward", to_covariance.numel(), *inputs, *outputs)
    return outputs
