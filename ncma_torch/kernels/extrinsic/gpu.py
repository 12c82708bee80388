"""Launches the Triton BCJR decoder that reads and writes each LLR in its place."""

import torch
from torch import Tensor

from ncma_torch.kernels import gpu
from ncma_torch.kernels.bcjr.reference import KNOWN
from ncma_torch.kernels.extrinsic import reference
from ncma_torch.kernels.places import packet_size

_STEPS = 16  # From one stored forward metric to the next.


@gpu.or_twin(reference.bcjr_extrinsic)
def bcjr_extrinsic(
    llr: Tensor, singles: Tensor, doubles: Tensor, rows: list[int], wanted: Tensor
) -> Tensor:
    size, extrinsic = packet_size(llr, singles, doubles, rows, wanted), llr.new_zeros(llr.shape)
    if wanted.numel():
        room = 64 * -(-(doubles if len(doubles) else singles).shape[1] // (2 * _STEPS))
        programs, _ = gpu.share_out(len(llr) * (len(singles) + len(doubles)), 1, 4 * room)
        tables = singles.contiguous(), doubles.contiguous(), gpu.on_device(tuple(rows), llr.device)
        gpu.launch(
            "extrinsic.gpu_kernel.decode",
            programs,
            *(llr, *tables, wanted, llr.new_empty(programs, room, dtype=torch.float32), extrinsic),
            *(*llr.shape, *llr.stride(), *wanted.stride(), room, len(singles), len(doubles), size),
            TOP=min(KNOWN, torch.finfo(llr.dtype).max),
            STEPS=_STEPS,
            num_warps=1,
            **gpu.all_registers(),
        )
    return extrinsic
