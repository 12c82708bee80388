"""The operator ``ncma_torch::viterbi``: ``[frames, outputs * steps]`` LLRs to ``[frames, k]``.

The C kernel scales each frame by its mean magnitude and decodes it on 8-bit metrics, which is
within 0.05 dB of decoding on floats. Eight bits cannot span 30 dB, so a frame is decoded on floats
if eight neighbouring LLRs are all faint, as in a fade; if more than about a quarter of its LLRs are
faint, as beside a few huge ones (punctured bits count half); or if an LLR is infinite or the
metrics come near saturation. Each frame is judged alone, so its bits never depend on the rest of
the batch. Back ends with 8-bit and with float metrics may settle a near tie differently.

A vector lane holds a state; with AVX-512 and at least 48 frames for each thread, it holds a frame.
Both forms give the same bits. On a GPU a warp takes a frame, or from 16,384 frames on a thread
does.
"""

import torch
from torch import Tensor

from ncma_torch.kernels.registration import register
from ncma_torch.kernels.viterbi import cpu, gpu, reference


def _shape(llr: Tensor, generators: list[int]) -> Tensor:
    bits = llr.shape[1] // len(generators) - (max(generators).bit_length() - 1)
    return llr.new_empty(llr.shape[0], bits, dtype=torch.uint8)


viterbi = register(
    "viterbi(Tensor llr, int[] generators) -> Tensor",
    reference.viterbi,
    cpu.viterbi,
    gpu.viterbi,
    shapes=_shape,
)
