"""The operator ``ncma_torch::list_viterbi``: the first of the best paths that passes a check.

``llr``, ``places`` and ``wanted`` are as for ``viterbi_packets``. The check is linear: a path of
row r passes if the XOR of int64 ``syndromes``, ``[8 bytes]``, over its set bits is ``targets[r]``.
The results are that path, uint8 ``[slots, rows, bytes]``, and its int64 rank from 0,
``[slots, rows]``. They are 0 and -1 if it is not wanted, or none of the ``size`` best passes.
Paths of equal metric come in any order.
"""

import torch
from torch import Tensor

from ncma_torch.kernels.list_viterbi import cpu, reference

_NAME = "ncma_torch::list_viterbi"
torch.library.define(
    _NAME,
    "(Tensor llr, Tensor places, Tensor wanted, Tensor syndromes, Tensor targets, "
    "int[] generators, int size) -> (Tensor, Tensor)",
)
torch.library.impl(_NAME, "default", reference.list_viterbi)
torch.library.impl(_NAME, "cpu", cpu.list_viterbi)


@torch.library.register_fake(_NAME)
def _shape(
    llr: Tensor,
    places: Tensor,
    wanted: Tensor,
    syndromes: Tensor,
    targets: Tensor,
    generators: list[int],
    size: int,
) -> tuple[Tensor, Tensor]:
    packets = llr.new_empty(*wanted.shape, syndromes.shape[0] // 8, dtype=torch.uint8)
    return packets, llr.new_empty(wanted.shape, dtype=torch.int64)


list_viterbi = torch.ops.ncma_torch.list_viterbi.default
