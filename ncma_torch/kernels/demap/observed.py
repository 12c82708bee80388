"""Demapping after scaling and whitening, as separate operators with their own derivatives."""

from typing import Any

import torch
from torch import Tensor

from ncma_torch._precision import own_precision
from ncma_torch.kernels.whiten import whiten


def demap_observed(
    y: Tensor,
    h: Tensor,
    noise_var: Tensor,
    scale: Tensor | None,
    gain: Tensor | None,
    level: Tensor | None,
    rest: Tensor | None,
    *others: Any,
) -> Tensor:
    if scale is not None:
        y, h = y * scale[:, None, None, None], h * scale[:, None, None, None, None]
    if rest is not None:
        y, h = whiten(y, h, noise_var * rest, level, gain)
        noise_var = noise_var.new_ones(1, 1, 1, 1)
    with own_precision(y.device):
        llr: Tensor = torch.ops.ncma_torch.demap.default(y, h, noise_var, *others)
    return llr
