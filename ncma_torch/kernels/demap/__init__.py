"""The operator ``ncma_torch::demap``: the LLRs of XORs of streams, given colliding users.

``y`` is ``[slots, symbols, subcarriers, antennas]``. ``h`` has a further axis of users, and like
``noise_var`` it may have length 1 on any axis of ``y``. ``points`` lists each user's constellation
in turn, and ``user_streams`` how many streams each user has. ``prior`` is
``[slots, rows, symbols, subcarriers]``: LLRs of the XORs in ``prior_equations``, ``[slots, rows]``.
The result is ``[slots, equations, symbols, subcarriers]``.
"""

from typing import Any

import torch
from torch import Tensor

from ncma_torch.kernels.demap import cpu, gpu, reference
from ncma_torch.kernels.derivatives import differentiate_natively

_NAME = "ncma_torch::demap"
torch.library.define(
    _NAME,
    "(Tensor y, Tensor h, Tensor noise_var, Tensor points, Tensor prior, Tensor prior_equations, "
    "int[] user_streams, int[] equations, bool exact) -> Tensor",
)
torch.library.impl(_NAME, "default", reference.demap)
torch.library.impl(_NAME, "cpu", cpu.demap)
torch.library.impl(_NAME, "cuda", gpu.demap)

_BACKWARD = f"{_NAME}_backward"
torch.library.define(
    _BACKWARD,
    "(Tensor grad, Tensor y, Tensor h, Tensor noise_var, Tensor points, Tensor prior, "
    "Tensor prior_equations, int[] user_streams, int[] equations, bool exact) -> Tensor[]",
)
torch.library.impl(_BACKWARD, "default", reference.demap_backward)
torch.library.impl(_BACKWARD, "cpu", cpu.demap_backward)
torch.library.impl(_BACKWARD, "cuda", gpu.demap_backward)


@torch.library.register_fake(_NAME)
def _shape(y: Tensor, *others: Any) -> Tensor:
    equations = others[-2]
    return y.new_empty(y.shape[0], len(equations), *y.shape[1:3], dtype=y.dtype.to_real())


@torch.library.register_fake(_BACKWARD)
def _gradient_shapes(grad: Tensor, *inputs: Any) -> list[Tensor]:
    return [value.new_empty(value.shape) for value in inputs[:5]]


differentiate_natively(_NAME, reference.differentiable, 5)

demap = torch.ops.ncma_torch.demap.default
