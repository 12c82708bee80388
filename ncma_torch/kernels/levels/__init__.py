"""The operator ``ncma_torch::levels``: a level and an SNR that floats can work with.

``h`` and ``noise_var`` are as for :mod:`ncma_torch.kernels.demap`, and not empty. The results are
``[slots]``, a power of two for each slot's ``y`` and ``h``, and the noise variance that goes with
the scaled values, for each antenna.
"""

from ncma_torch.kernels.levels import gpu, reference
from ncma_torch.kernels.registration import register

levels = register(
    "levels(Tensor h, Tensor noise_var) -> (Tensor, Tensor)",
    reference.levels,
    None,
    gpu.levels,
    differentiable=True,
)
