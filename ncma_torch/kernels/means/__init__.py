"""The operator ``ncma_torch::mean_symbols``: each user's mean symbol, and its variance.

``llr`` is ``[slots, streams, symbols, subcarriers]``, of independent bits. ``points`` and
``user_streams`` are as for :mod:`ncma_torch.kernels.demap`. The results have users for streams.
"""

from ncma_torch.kernels.means import cpu, gpu, reference
from ncma_torch.kernels.registration import register

mean_symbols = register(
    "mean_symbols(Tensor llr, Tensor points, int[] user_streams) -> (Tensor, Tensor)",
    reference.mean_symbols,
    cpu.mean_symbols,
    gpu.mean_symbols,
    differentiable=True,
)
