"""The operator ``ncma_torch::distortion``: the make-up of the noise, from a frame's pilots.

``tones`` is ``[frames, antennas, symbols, pilots]`` as received, and ``sent`` is ``[frames, users,
symbols, pilots]``, with each user's phase. ``channel`` is ``[frames, users, antennas, pilots]`` and
``noise_var`` ``[frames, antennas, pilots]``. The results are the tensors of a ``Distortion``:
``gain`` and ``level``, ``[frames, users]``, and ``rest``, ``[frames, antennas, symbols]``.
"""

import torch
from torch import Tensor

from ncma_torch.kernels.derivatives import differentiate_by_twin
from ncma_torch.kernels.distortion import cpu, reference

_NAME = "ncma_torch::distortion"
torch.library.define(
    _NAME,
    "(Tensor tones, Tensor sent, Tensor channel, Tensor noise_var) -> (Tensor, Tensor, Tensor)",
)
torch.library.impl(_NAME, "default", reference.distortion)
torch.library.impl(_NAME, "cpu", cpu.distortion)
differentiate_by_twin(_NAME, reference.distortion)


@torch.library.register_fake(_NAME)
def _shapes(tones: Tensor, sent: Tensor, *others: Tensor) -> tuple[Tensor, ...]:
    return reference.new_outputs(tones, sent)


distortion = torch.ops.ncma_torch.distortion.default
