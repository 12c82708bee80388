"""The Triton Viterbi decoder, reading each LLR from its place and writing bytes."""

import torch
from torch import Tensor

from ncma_torch.kernels import gpu
from ncma_torch.kernels.packets import reference
from ncma_torch.kernels.viterbi.gpu import decode


@gpu.or_twin(reference.viterbi_packets)
def viterbi_packets(llr: Tensor, places: Tensor, wanted: Tensor) -> Tensor:
    if places.shape[1] % 16 != 12 or wanted.shape != (len(llr), len(places)):
        raise ValueError(
            f"places must be [rows, 16 bytes + 12] and wanted [{len(llr)}, rows], "
            f"got {list(places.shape)} and {list(wanted.shape)}"
        )
    packets = llr.new_zeros(*wanted.shape, places.shape[1] // 16, dtype=torch.uint8)
    decode(llr, packets, places.contiguous(), wanted)
    return packets
