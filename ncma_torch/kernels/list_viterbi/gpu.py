"""Launches the Triton list decoder, for the [133, 171] code."""

import torch
from torch import Tensor

from ncma_torch.kernels import gpu
from ncma_torch.kernels.list_viterbi import reference

_TURNS = 4  # Codewords of a program. Only those that failed are wanted: about one, as a rule.
_MOST_BITS, _MOST_PATHS = 1 << 16, 256


@gpu.or_twin(reference.list_viterbi)
def list_viterbi(
    llr: Tensor,
    places: Tensor,
    wanted: Tensor,
    syndromes: Tensor,
    targets: Tensor,
    generators: list[int],
    size: int,
) -> tuple[Tensor, Tensor]:
    bits, words = len(syndromes), len(targets)
    gpu.needs(generators == gpu.GENERATORS and bits <= _MOST_BITS and size <= _MOST_PATHS)
    if bits % 8 or (places.shape, wanted.shape) != ((words, 2 * bits + 12), (len(llr), words)):
        raise ValueError(
            f"places must be [{words}, {2 * bits + 12}] and wanted [{len(llr)}, {words}], for "
            f"whole bytes, got {list(places.shape)} and {list(wanted.shape)}"
        )
    packets = llr.new_zeros(*wanted.shape, bits // 8, dtype=torch.uint8)
    ranks = llr.new_empty(wanted.shape, dtype=torch.int64)
    if ranks.numel():
        room = 64 * bits + (64 + gpu.tile(size, 32)) * -(-bits // 32)
        programs, _ = gpu.share_out(-(-ranks.numel() // _TURNS), 1, 4 * room)
        tables = places.contiguous(), syndromes.contiguous(), targets.contiguous()
        gpu.launch(
            "list_viterbi.gpu_kernel.decode",
            programs,
            *(llr, *tables, wanted, llr.new_empty(programs, room, dtype=torch.int32)),
            *(packets, ranks, *llr.shape, *llr.stride(), *wanted.stride(), room, words, bits, size),
            POOL=gpu.tile(size, 32),
            num_warps=1,
            **gpu.all_registers(),
        )
    return packets, ranks
