"""The operator ``ncma_torch::viterbi``: ``[frames, outputs * steps]`` LLRs to ``[frames, k]``."""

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
