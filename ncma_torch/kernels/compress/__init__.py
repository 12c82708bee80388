"""The operator ``ncma_torch::compress``: what a compression curve adds to OFDM symbols.

``sent`` is ``[slots, users, symbols, used]``, as is the result, and ``bins`` has each column's
place in an FFT of ``size``. ``variance`` is ``[slots, users, symbols]``. At a sample of power ``p``
the gain is ``(1 + (curve[0] p + curve[1] variance)²) ** -curve[2]``, less the symbol's mean gain.
On a GPU the twin is the fast path: one formula between two FFTs.
"""

from ncma_torch.kernels.compress import cpu, reference
from ncma_torch.kernels.registration import register

compress = register(
    "compress(Tensor sent, Tensor variance, Tensor curve, Tensor bins, int size) -> Tensor",
    reference.compress,
    cpu.compress,
    shapes=lambda sent, *_: sent.new_empty(sent.shape),
    differentiable=True,
)
