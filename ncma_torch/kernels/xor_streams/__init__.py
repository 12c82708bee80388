"""The operator ``ncma_torch::xor_streams``: for each equation, the XOR of its streams.

Integer ``bits`` are ``[..., streams, symbols, width]``, and int64 ``equations`` ``[..., rows]``.
Their batch axes broadcast, and the result is ``[..., rows, symbols, width]``.
"""

from ncma_torch.kernels.registration import register
from ncma_torch.kernels.xor_streams import gpu, reference

xor_streams = register(
    "xor_streams(Tensor bits, Tensor equations) -> Tensor",
    reference.xor_streams,
    None,
    gpu.xor_streams,
    differentiable=True,
)
