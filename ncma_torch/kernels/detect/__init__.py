"""The operator ``ncma_torch::detect``: where a signal repeats itself as a frame's training does.

``samples`` and ``offset`` are as in :mod:`ncma_torch.kernels.frames`. The signal is correlated with
itself ``size`` samples later, in blocks of a quarter of that, each without the DC around it.
``weights``, ``[1 + groups, blocks]``, add those up: first for the background, then for each group
of users. The results are ``[rows, places]``: how far the repeats stand above the background, and
their complex sum. The first place lies ``lead`` blocks before the first sample. There is no
gradient.
"""

from ncma_torch.kernels.detect import cpu, gpu, reference
from ncma_torch.kernels.registration import register

detect = register(
    "detect(Tensor samples, Tensor offset, Tensor weights, int size, int lead) -> (Tensor, Tensor)",
    reference.detect,
    cpu.detect,
    gpu.detect,
    shapes=lambda samples, offset, weights, size, lead: reference.new_outputs(samples, size, lead),
)
