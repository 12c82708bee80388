"""The operator ``ncma_torch::detect``: where a signal repeats itself as a frame's training does.

``samples`` and ``offset`` are as in :mod:`ncma_torch.kernels.frames`. The signal is correlated with
itself ``size`` samples later, in blocks of a quarter of that. ``weights``, ``[1 + groups,
blocks]``, add those up: first for the background, then for each group of users. The results are
``[rows, places]``: how far the repeats stand above the background, and their complex sum. The first
place lies ``lead`` blocks before the first sample. There is no gradient.
"""

import torch
from torch import Tensor

from ncma_torch.kernels.detect import cpu, reference

_NAME = "ncma_torch::detect"
torch.library.define(
    _NAME, "(Tensor samples, Tensor offset, Tensor weights, int size, int lead) -> (Tensor, Tensor)"
)
torch.library.impl(_NAME, "default", reference.detect)
torch.library.impl(_NAME, "cpu", cpu.detect)


@torch.library.register_fake(_NAME)
def _shapes(
    samples: Tensor, offset: Tensor, weights: Tensor, size: int, lead: int
) -> tuple[Tensor, Tensor]:
    return reference.new_outputs(samples, size, lead)


detect = torch.ops.ncma_torch.detect.default
