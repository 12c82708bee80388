"""The native list decoder, for the [133, 171] code on CPU tensors."""

import torch
from torch import Tensor

from ncma_torch.kernels import native
from ncma_torch.kernels.list_viterbi import reference
from ncma_torch.kernels.viterbi.cpu import as_float32
from ncma_torch.kernels.viterbi.reference import nan_error


def list_viterbi(
    llr: Tensor,
    places: Tensor,
    wanted: Tensor,
    syndromes: Tensor,
    targets: Tensor,
    generators: list[int],
    size: int,
) -> tuple[Tensor, Tensor]:
    if generators != [0o133, 0o171] or native.active_kernels() == native.PLAIN:
        return reference.list_viterbi(llr, places, wanted, syndromes, targets, generators, size)
    packets = llr.new_zeros(*wanted.shape, len(syndromes) // 8, dtype=torch.uint8)
    ranks = llr.new_full(wanted.shape, -1, dtype=torch.int64)
    arrays = (a.contiguous() for a in (as_float32(llr), places, wanted, syndromes, targets))
    try:
        native.call("list_viterbi", len(llr) * places.numel(), *arrays, size, packets, ranks)
    except FloatingPointError:
        raise nan_error() from None
    return packets, ranks
