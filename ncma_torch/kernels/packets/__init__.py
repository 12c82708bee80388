"""The operator ``ncma_torch::viterbi_packets``: deinterleaving, unwhitening and Viterbi in one.

The arguments are as in ``kernels.places``, with ``2 (8 bytes + 6)`` places for a single codeword
of the [133, 171] code. The result is uint8 ``[slots, rows, bytes]``, and zero where not wanted.
NaN is an error on the CPU. Elsewhere nothing is read, and a codeword with NaN gives zeros.
"""

import torch
from torch import Tensor

from ncma_torch.kernels.packets import cpu, gpu, reference
from ncma_torch.kernels.registration import register


def _shape(
    llr: Tensor, singles: Tensor, doubles: Tensor, rows: list[int], wanted: Tensor
) -> Tensor:
    return llr.new_empty(*wanted.shape, singles.shape[1] // 16, dtype=torch.uint8)


viterbi_packets = register(
    "viterbi_packets(Tensor llr, Tensor singles, Tensor doubles, int[] rows, Tensor wanted) "
    "-> Tensor",
    reference.viterbi_packets,
    cpu.viterbi_packets,
    gpu.viterbi_packets,
    shapes=_shape,
)
