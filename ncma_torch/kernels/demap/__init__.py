"""The operator ``ncma_torch::demap``: the LLRs of XORs of streams, given colliding users.

``y`` is ``[slots, symbols, subcarriers, antennas]``. ``h`` has a further axis of users, and like
``noise_var`` it may have length 1 on any axis of ``y``. ``points`` lists each user's constellation
in turn, and ``user_streams`` how many streams each user has. ``prior`` is
``[slots, rows, symbols, subcarriers]``: LLRs of the XORs in ``prior_equations``, ``[slots, rows]``.
The result is ``[slots, equations, symbols, subcarriers]``.

``ncma_torch::demap_observed`` first multiplies ``y`` and ``h`` by any ``scale``, ``[slots]``. Given
the three tensors of a ``Distortion``, it then whitens them. The kernels do that as they read.

From five streams on (seven for ``exact``) the C kernel makes the channel triangular and walks the
tree of the users' points; see ``search.h``. Its LLRs are those of the full table. The Triton kernel
keeps the distances to all joint points in registers. It whitens as it reads while ``(users + 1)
antennas`` is at most 32; beyond that, ``whiten`` runs first. Broadcast inputs are read in place,
and torch adds up their gradients, so there are no atomic sums.
"""

from typing import Any

from torch import Tensor

from ncma_torch.kernels.demap import cpu, gpu, observed, reference
from ncma_torch.kernels.derivatives import differentiate_natively
from ncma_torch.kernels.registration import like, register

_CELLS = "Tensor y, Tensor h, Tensor noise_var"
_QUESTION = (
    "Tensor points, Tensor prior, Tensor prior_equations, int[] user_streams, int[] equations, "
    "bool exact"
)
_ARGUMENTS = f"{_CELLS}, {_QUESTION}"


def _shape(y: Tensor, *others: Any) -> Tensor:
    equations = others[-2]
    return y.new_empty(y.shape[0], len(equations), *y.shape[1:3], dtype=y.dtype.to_real())


demap = register(
    f"demap({_ARGUMENTS}) -> Tensor", reference.demap, cpu.demap, gpu.demap, shapes=_shape
)
_backward = register(
    f"demap_backward(Tensor grad, {_ARGUMENTS}) -> Tensor[]",
    reference.demap_backward,
    cpu.demap_backward,
    gpu.demap_backward,
    shapes=lambda grad, *inputs: like(*inputs[:5]),
)
differentiate_natively(demap, _backward, reference.differentiable, 5)
demap_observed = register(
    f"demap_observed({_CELLS}, Tensor? scale, Tensor? gain, Tensor? level, Tensor? rest, "
    f"{_QUESTION}) -> Tensor",
    observed.demap_observed,
    cpu.demap_observed,
    gpu.demap_observed,
    shapes=_shape,
    differentiable=True,
)
