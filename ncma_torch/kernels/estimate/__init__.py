"""The operator ``ncma_torch::estimate``: from raw samples to the cells and channels of frames.

The first five arguments are as in :mod:`ncma_torch.kernels.frames`, for one or more frames.
``present`` is bool ``[frames, users]``; a user who is absent gets a zero channel. ``cells`` is a
``Cells`` and ``filters`` a ``Filters``. ``shared`` says whether several users send on one pilot at
once. The results are ``y``, ``[frames, antennas, data symbols, data subcarriers]``; ``h``, with an
axis of users before the antennas; and the tensors of a ``Pilots``, in order.

Derivatives of any order and mode come from the twin, which runs whenever one is needed.
"""

from typing import Any

import torch
from torch import Tensor

from ncma_torch.kernels.derivatives import differentiate_by_twin
from ncma_torch.kernels.estimate import cpu, reference
from ncma_torch.kernels.frames.cells import Cells

_NAME = "ncma_torch::estimate"
torch.library.define(
    _NAME,
    "(Tensor samples, Tensor offset, Tensor row, Tensor start, Tensor common, Tensor present, "
    "Tensor[] cells, Tensor[] filters, bool shared) -> (Tensor y, Tensor h, Tensor training, "
    "Tensor tones, Tensor channel, Tensor phase, Tensor frequency, Tensor drift, Tensor noise)",
)
torch.library.impl(_NAME, "default", reference.estimate)
torch.library.impl(_NAME, "cpu", cpu.estimate)
differentiate_by_twin(_NAME, reference.estimate)


@torch.library.register_fake(_NAME)
def _shapes(samples: Tensor, *others: Any) -> tuple[Tensor, ...]:
    present, cells = others[4:6]
    return reference.new_outputs(samples, present, Cells(*cells))


estimate = torch.ops.ncma_torch.estimate.default
