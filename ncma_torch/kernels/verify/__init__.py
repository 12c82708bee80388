"""The operator ``ncma_torch::verify``: the evidence for each user in one or more candidate frames.

The first five arguments are as in :mod:`ncma_torch.kernels.frames`, and ``cells`` is a ``Cells``. A
channel's energy gathers within ``reach`` delays of its centre, and that of noise does not. The
results are the evidence in nats, ``[candidates, users]``, which is zero unless it passes what is
``needed``, and the delay ``[candidates]`` at the centre of the paths within ``prefix`` of the
strongest. There is no gradient.
"""

from typing import Any

import torch
from torch import Tensor

from ncma_torch.kernels.verify import cpu, reference

_NAME = "ncma_torch::verify"
torch.library.define(
    _NAME,
    "(Tensor samples, Tensor offset, Tensor row, Tensor start, Tensor common, Tensor[] cells, "
    "int users, int reach, int prefix, float needed) -> (Tensor, Tensor)",
)
torch.library.impl(_NAME, "default", reference.verify)
torch.library.impl(_NAME, "cpu", cpu.verify)


@torch.library.register_fake(_NAME)
def _shapes(samples: Tensor, offset: Tensor, row: Tensor, *others: Any) -> tuple[Tensor, Tensor]:
    count, users = row.shape[0], others[3]
    evidence = samples.new_empty(count, users, dtype=samples.dtype.to_real())
    return evidence, samples.new_empty(count, dtype=torch.int64)


verify = torch.ops.ncma_torch.verify.default
