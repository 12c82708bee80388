"""The operator ``ncma_torch::list_viterbi``: the first of the best paths that passes a check.

``llr``, ``places`` and ``wanted`` are as in ``kernels.places``. The check is linear: a path of
row r passes if the XOR of int64 ``syndromes``, ``[8 bytes]``, over its set bits is ``targets[r]``.
The results are that path, uint8 ``[slots, rows, bytes]``, and its int64 rank from 0,
``[slots, rows]``. They are 0 and -1 if it is not wanted, or none of the ``size`` best passes.
Paths of equal metric come in any order. NaN is an error on the CPU; elsewhere no path passes.

The Triton kernel serves codewords of up to 65,536 bits.
"""

from typing import Any

import torch
from torch import Tensor

from ncma_torch.kernels.list_viterbi import cpu, gpu, reference
from ncma_torch.kernels.registration import register


def _shapes(
    llr: Tensor, places: Tensor, wanted: Tensor, syndromes: Tensor, *_: Any
) -> tuple[Tensor, Tensor]:
    packets = llr.new_empty(*wanted.shape, syndromes.shape[0] // 8, dtype=torch.uint8)
    return packets, llr.new_empty(wanted.shape, dtype=torch.int64)


list_viterbi = register(
    "list_viterbi(Tensor llr, Tensor places, Tensor wanted, Tensor syndromes, Tensor targets, "
    "int[] generators, int size) -> (Tensor, Tensor)",
    reference.list_viterbi,
    cpu.list_viterbi,
    gpu.list_viterbi,
    shapes=_shapes,
)
