"""The operator ``ncma_torch::equalise``: one user's signal through a linear filter.

``y``, ``h`` and ``noise_var`` are as for :mod:`ncma_torch.kernels.demap`. Of the chosen ``slots``,
``others`` is bool ``[chosen, users]``: who interferes with ``user``. The filter is the LMMSE one,
or with ``forcing`` the row of the pseudo-inverse. The results are the filter's output and its gain,
both complex ``[chosen, symbols, subcarriers]``, scaled so that noise and interference add up to 1.
"""

from typing import Any

import torch
from torch import Tensor

from ncma_torch.kernels.derivatives import differentiate_by_twin
from ncma_torch.kernels.equalise import cpu, reference

_NAME = "ncma_torch::equalise"
torch.library.define(
    _NAME,
    "(Tensor y, Tensor h, Tensor noise_var, Tensor slots, Tensor others, int user, bool forcing) "
    "-> (Tensor, Tensor)",
)
torch.library.impl(_NAME, "default", reference.equalise)
torch.library.impl(_NAME, "cpu", cpu.equalise)
differentiate_by_twin(_NAME, reference.equalise)


@torch.library.register_fake(_NAME)
def _shapes(y: Tensor, h: Tensor, noise_var: Tensor, slots: Tensor, *_: Any) -> tuple[Tensor, ...]:
    return reference.new_outputs(y, slots)


equalise = torch.ops.ncma_torch.equalise.default
