"""The operator ``ncma_torch::whiten``: ``y`` and ``h`` as they would be in white noise.

``y``, ``h`` and ``noise_var`` are as for :mod:`ncma_torch.kernels.demap`. ``level`` and ``gain``
are ``[slots, users]``. The results are ``W y`` and ``W h gain``, in full and with the antennas and
users first in memory, where ``Wᴴ W`` is the inverse of ``diag(noise_var) + Σ level h hᴴ``.
"""

from typing import Any

import torch
from torch import Tensor

from ncma_torch.kernels.derivatives import differentiate_by_twin
from ncma_torch.kernels.whiten import cpu, reference

_NAME = "ncma_torch::whiten"
torch.library.define(
    _NAME, "(Tensor y, Tensor h, Tensor noise_var, Tensor level, Tensor gain) -> (Tensor, Tensor)"
)
torch.library.impl(_NAME, "default", reference.whiten)
torch.library.impl(_NAME, "cpu", cpu.whiten)
differentiate_by_twin(_NAME, reference.whiten)


@torch.library.register_fake(_NAME)
def _shapes(y: Tensor, h: Tensor, *others: Any) -> tuple[Tensor, Tensor]:
    return reference.as_cells(*reference.new_outputs(y, h))


whiten = torch.ops.ncma_torch.whiten.default
