"""Calls the C kernel for Viterbi decoding of a slot's codewords."""

import torch
from torch import Tensor

from ncma_torch.kernels import native
from ncma_torch.kernels.packets import reference
from ncma_torch.kernels.places import packet_size, packets_by_kind, with_unsent


@native.or_twin(reference.viterbi_packets, torch.float32)
def viterbi_packets(
    llr: Tensor, singles: Tensor, doubles: Tensor, rows: list[int], wanted: Tensor
) -> Tensor:
    def decode(places: Tensor, chosen: Tensor, count: int) -> Tensor:
        packets = llr.new_zeros(*chosen.shape, count, dtype=torch.uint8)
        arrays = native.packed(with_unsent(llr, places), places, chosen)
        native.call("packets", len(llr) * places.numel(), *arrays, packets)
        return packets

    size = packet_size(llr, singles, doubles, rows, wanted)
    return packets_by_kind(decode, singles, doubles, rows, wanted, size)
