"""The operator ``ncma_torch::moments``: the mean and covariance of colliding users' symbols.

``matched`` is ``[slots, users, cells]`` and ``gram`` is ``[slots, users, users, cells]``; so are
the results. ``prior`` is ``[slots, rows, cells]``: finite LLRs of the XORs in ``prior_equations``.
``points`` is ``[users, joint points]``, and gets a gradient only from the twin.
"""

import torch
from torch import Tensor

from ncma_torch.kernels.derivatives import differentiate_natively
from ncma_torch.kernels.moments import cpu, gpu, reference
from ncma_torch.kernels.registration import like, register

_ARGUMENTS = "Tensor matched, Tensor gram, Tensor prior, Tensor prior_equations, Tensor points"
_forward = register(
    f"moments({_ARGUMENTS}) -> (Tensor, Tensor)",
    reference.moments,
    cpu.moments,
    gpu.moments,
    shapes=lambda matched, gram, *_: tuple(like(matched, gram)),
)
_backward = register(
    f"moments_backward(Tensor to_mean, Tensor to_covariance, {_ARGUMENTS}) -> Tensor[]",
    reference.moments_backward,
    cpu.moments_backward,
    gpu.moments_backward,
    shapes=lambda to_mean, to_covariance, *inputs: like(*inputs[:3]),
)
differentiate_natively(_forward, _backward, reference.moments, 3)


def moments(
    matched: Tensor, gram: Tensor, prior: Tensor, prior_equations: Tensor, points: Tensor
) -> tuple[Tensor, Tensor]:
    """The operator where a kernel serves it. A compiler is given the twin, which it can fuse."""
    plain = torch.compiler.is_compiling() or points.requires_grad
    served = not plain and (gpu.serves(matched) if matched.is_cuda else cpu.serves(matched, points))
    run = _forward if served else reference.moments
    return run(matched, gram, prior, prior_equations, points)
