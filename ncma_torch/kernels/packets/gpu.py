"""Launches the Triton Viterbi decoder that reads each LLR from its place and writes bytes."""

import torch
from torch import Tensor

from ncma_torch.kernels import gpu
from ncma_torch.kernels.packets import reference
from ncma_torch.kernels.places import packet_size
from ncma_torch.kernels.viterbi.gpu import warp_options


@gpu.or_twin(reference.viterbi_packets)
def viterbi_packets(
    llr: Tensor, singles: Tensor, doubles: Tensor, rows: list[int], wanted: Tensor
) -> Tensor:
    size = packet_size(llr, singles, doubles, rows, wanted)
    packets = llr.new_empty(*wanted.shape, size, dtype=torch.uint8)
    if packets.numel():
        words, bits = len(singles) + len(doubles), 8 * size * (2 if len(doubles) else 1)
        scratch, options = warp_options(llr, len(llr) * words, bits)
        tables = singles.contiguous(), doubles.contiguous(), gpu.on_device(tuple(rows), llr.device)
        gpu.launch(
            "packets.gpu_kernel.decode",
            len(scratch),
            *(llr, *tables, wanted, scratch, packets, *llr.shape, *llr.stride(), *wanted.stride()),
            *(scratch.shape[1], len(singles), len(doubles), size),
            **options,
        )
    return packets
