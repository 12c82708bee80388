"""Native soft symbols and their gradient, for single-precision CPU tensors."""

import torch
from torch import Tensor

from ncma_torch.kernels import native
from ncma_torch.kernels.moments import reference
from ncma_torch.kernels.registration import like


def serves(matched: Tensor, points: Tensor) -> bool:
    single = matched.is_cpu and matched.dtype == torch.complex64
    return single and not points.shape[1] % 4 and native.active_kernels() != native.PLAIN


@native.or_twin(reference.moments)
def moments(*arguments: Tensor) -> tuple[Tensor, Tensor]:
    native.needs(serves(arguments[0], arguments[4]))
    mean, covariance = like(*arguments[:2])
    native.call("moments", covariance.numel(), *native.packed(*arguments), mean, covariance)
    return mean, covariance


@native.or_twin(reference.moments_backward)
def moments_backward(to_mean: Tensor, to_covariance: Tensor, *arguments: Tensor) -> list[Tensor]:
    native.needs(serves(arguments[0], arguments[4]))
    outputs = like(*arguments[:3])
    inputs = native.packed(*arguments, to_mean, to_covariance)
    native.call("moments_backward", to_covariance.numel(), *inputs, *outputs)
    return outputs
