"""The native list decoder, for the [133, 171] code on CPU tensors."""

import torch
from torch import Tensor

from ncma_torch.kernels import native
from ncma_torch.kernels.list_viterbi import reference
from ncma_torch.kernels.places import with_unsent
from ncma_torch.kernels.viterbi.cpu import as_float32


@native.or_twin(reference.list_viterbi)
def list_viterbi(
    llr: Tensor,
    places: Tensor,
    wanted: Tensor,
    syndromes: Tensor,
    targets: Tensor,
    generators: list[int],
    size: int,
) -> tuple[Tensor, Tensor]:
    native.needs(generators == native.GENERATORS)
    packets = llr.new_zeros(*wanted.shape, len(syndromes) // 8, dtype=torch.uint8)
    ranks = llr.new_full(wanted.shape, -1, dtype=torch.int64)
    arrays = native.packed(as_float32(with_unsent(llr, places)), places, wanted, syndromes, targets)
    native.call("list_viterbi", len(llr) * places.numel(), *arrays, size, packets, ranks)
    return packets, ranks
