"""The operator ``ncma_torch::moments``: the mean and covariance of colliding users' symbols.

``matched`` is ``[slots, users, cells]`` and ``gram`` is ``[slots, users, users, cells]``; so are
the results. ``prior`` is ``[slots, rows, cells]``: finite LLRs of the XORs in ``prior_equations``.
``points`` is ``[users, joint points]``, and gets a gradient only from the twin.
"""

from typing import Any

import torch
from torch import Tensor

from ncma_torch.kernels.derivatives import differentiate_natively
from ncma_torch.kernels.moments import cpu, reference

_NAME = "ncma_torch::moments"
_ARGUMENTS = "Tensor matched, Tensor gram, Tensor prior, Tensor prior_equations, Tensor points"
torch.library.define(_NAME, f"({_ARGUMENTS}) -> (Tensor, Tensor)")
torch.library.impl(_NAME, "cpu", cpu.moments)

_BACKWARD = f"{_NAME}_backward"
torch.library.define(_BACKWARD, f"(Tensor to_mean, Tensor to_covariance, {_ARGUMENTS}) -> Tensor[]")
torch.library.impl(_BACKWARD, "cpu", cpu.moments_backward)


@torch.library.register_fake(_NAME)
def _shapes(matched: Tensor, gram: Tensor, *others: Any) -> tuple[Tensor, Tensor]:
    return matched.new_empty(matched.shape), gram.new_empty(gram.shape)


@torch.library.register_fake(_BACKWARD)
def _gradient_shapes(*arguments: Any) -> list[Tensor]:
    return [value.new_empty(value.shape) for value in arguments[2:5]]


differentiate_natively(_NAME, reference.moments, 3)


def moments(
    matched: Tensor, gram: Tensor, prior: Tensor, prior_equations: Tensor, points: Tensor
) -> tuple[Tensor, Tensor]:
    """The operator where its kernel serves, and otherwise the twin."""
    served = cpu.serves(matched, points)
    run = torch.ops.ncma_torch.moments.default if served else reference.moments
    return run(matched, gram, prior, prior_equations, points)
