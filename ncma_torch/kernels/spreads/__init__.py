"""What a result reports of the estimated channels. The twins in ``reference`` describe them.

The tensors are those of a ``Pilots`` and of its ``Cells``. There are no gradients.
"""

from ncma_torch.kernels.registration import register
from ncma_torch.kernels.spreads import cpu, gpu, reference

spread_terms = register(
    "spread_terms(Tensor channel, Tensor noise_var, Tensor? doppler, Tensor subcarriers,"
    " int fft_size) -> Tensor",
    reference.spread_terms,
    cpu.spread_terms,
    gpu.spread_terms,
)
unexplained = register(
    "unexplained(Tensor tones, Tensor training, Tensor channel, Tensor? variation, Tensor phase,"
    " Tensor frequency, Tensor? drift, Tensor noise_var, Tensor sent, Tensor[] cells,"
    " Tensor? wanted=None) -> Tensor",
    reference.unexplained,
    cpu.unexplained,
    gpu.unexplained,
)
