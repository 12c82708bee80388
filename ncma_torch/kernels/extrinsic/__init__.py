"""The operator ``ncma_torch::bcjr_extrinsic``: max-log BCJR on the codewords of slots.

The arguments are those of ``viterbi_packets``. The result is shaped like ``llr``: each coded bit's
extrinsic LLR in the place of its own, and zero elsewhere and where not wanted. NaN is an error on
the CPU. Elsewhere nothing is read, and a codeword with NaN gives zeros.

The C kernel serves codewords of up to 2^17 bits. The Triton kernel stores its metrics once in 16
steps.
"""

from ncma_torch.kernels.extrinsic import cpu, gpu, reference
from ncma_torch.kernels.registration import register

bcjr_extrinsic = register(
    "bcjr_extrinsic(Tensor llr, Tensor singles, Tensor doubles, int[] rows, Tensor wanted) "
    "-> Tensor",
    reference.bcjr_extrinsic,
    cpu.bcjr_extrinsic,
    gpu.bcjr_extrinsic,
    shapes=lambda llr, *_: llr.new_empty(llr.shape),
    differentiable=True,
)
