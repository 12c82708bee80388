"""The operator ``estimate_noise``: each subcarrier's noise variance, from squared errors."""

from ncma_torch.kernels.estimate.noise import gpu, reference
from ncma_torch.kernels.estimate.steps import step

estimate_noise = step(
    "estimate_noise(Tensor errors, int count, Tensor signal) -> Tensor",
    reference.estimate_noise,
    gpu.estimate_noise,
)
