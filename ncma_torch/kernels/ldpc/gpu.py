"""Launches the Triton LDPC decoder, for any quasi-cyclic code."""

import itertools

import torch
from torch import Tensor

from ncma_torch.kernels import gpu
from ncma_torch.kernels.ldpc import reference
from ncma_torch.kernels.viterbi.reference import nan_error

_CHECKS = 64


@gpu.or_twin(reference.ldpc)
def ldpc(
    llr: Tensor, shifts: list[int], scale: float, iterations: int, retries: int, promising: float
) -> Tensor:
    frames, columns, z = llr.shape
    if not frames:
        return llr.new_empty(llr.shape)
    rows = [
        [(c * z, shift % z) for c, shift in enumerate(shifts[at : at + columns]) if shift >= 0]
        for at in range(0, len(shifts), columns)
    ]
    bounds = tuple(itertools.accumulate(map(len, rows), initial=0))
    edges = tuple(number for row in rows for edge in row for number in edge)
    room = (bounds[-1] + max(map(len, rows))) * z
    programs, _ = gpu.share_out(frames, 1, 4 * room)
    given = llr.float().contiguous()
    extrinsic = torch.empty_like(given)
    gpu.launch(
        "ldpc.gpu_kernel.decode",
        programs,
        *(given, extrinsic, given.new_empty(programs, room)),
        *(gpu.on_device(bounds, llr.device), gpu.on_device(edges, llr.device)),
        *(frames, columns * z, z, len(rows), room),
        *(float(scale), iterations, retries, float(promising)),
        CHECKS=_CHECKS,
        num_warps=1,
        **gpu.all_registers(),
    )
    if given.isnan().any():
        raise nan_error()
    most = torch.finfo(llr.dtype).max
    return extrinsic.clamp_(-most, most).to(llr.dtype)
