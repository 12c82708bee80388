"""The operator ``ncma_torch::verify``: the evidence for each user in one or more candidate frames.

The first five arguments are as in :mod:`ncma_torch.kernels.frames`, and ``cells`` is a ``Cells``. A
channel's energy gathers within ``reach`` delays of its centre, and that of noise does not. The
results are the evidence in nats, ``[candidates, users]``, which is zero unless it passes what is
``needed``, and a delay ``[candidates]``. That is the centre of the paths within ``span`` of the
strongest, moved if a prefix from ``before`` it to ``after`` it would leave paths out. There is no
gradient.

The kernels need training that repeats, and an FFT size that is a power of two: at most 256 on ROCm.
"""

from typing import Any

import torch
from torch import Tensor

from ncma_torch.kernels.registration import register
from ncma_torch.kernels.verify import cpu, gpu, reference


def _shapes(samples: Tensor, offset: Tensor, row: Tensor, *others: Any) -> tuple[Tensor, Tensor]:
    count, users = row.shape[0], others[3]
    evidence = samples.new_empty(count, users, dtype=samples.dtype.to_real())
    return evidence, samples.new_empty(count, dtype=torch.int64)


verify = register(
    "verify(Tensor samples, Tensor offset, Tensor row, Tensor start, Tensor common, "
    "Tensor[] cells, int users, int reach, int span, int before, int after, float needed) "
    "-> (Tensor, Tensor)",
    reference.verify,
    cpu.verify,
    gpu.verify,
    shapes=_shapes,
)
