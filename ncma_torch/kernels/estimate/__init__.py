"""The operator ``ncma_torch::estimate``: from raw samples to the cells and channels of frames.

The first five arguments are as in :mod:`ncma_torch.kernels.frames`, for one or more frames.
``present`` is bool ``[frames, users]``; a user who is absent gets a zero channel. ``cells`` is a
``Cells`` and ``filters`` a ``Filters``. ``shared`` says whether several users send on one pilot at
once. The results are ``y``, ``[frames, antennas, data symbols, data subcarriers]``; ``h``, with an
axis of users before the antennas; and the tensors of a ``Pilots``, in order.

Derivatives of any order and mode come from the twin, which runs whenever one is needed.

The channel filter costs at most 64 products for each subcarrier. The searches for frequency and
drift grow with the square of a frame's length, and on a GPU so do the phase filters, which are
recursions on a CPU. Plain PyTorch also serves shared pilots, training that does not repeat, and on
a CPU an FFT size that is no power of two.
"""

from typing import Any

from torch import Tensor

from ncma_torch.kernels.estimate import cpu, gpu, reference
from ncma_torch.kernels.frames.cells import Cells
from ncma_torch.kernels.registration import register


def _shapes(samples: Tensor, *others: Any) -> tuple[Tensor, ...]:
    present, cells = others[4:6]
    return reference.new_outputs(samples, present, Cells(*cells))


estimate = register(
    "estimate(Tensor samples, Tensor offset, Tensor row, Tensor start, Tensor common, "
    "Tensor present, Tensor[] cells, Tensor[] filters, bool shared) -> (Tensor y, Tensor h, "
    "Tensor training, Tensor tones, Tensor channel, Tensor phase, Tensor frequency, Tensor drift, "
    "Tensor noise)",
    reference.estimate,
    cpu.estimate,
    gpu.estimate,
    shapes=_shapes,
    differentiable=True,
)
