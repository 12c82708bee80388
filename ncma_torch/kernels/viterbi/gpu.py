"""Launches the Triton Viterbi decoder, for the [133, 171] code."""

import torch
from torch import Tensor

from ncma_torch.kernels import gpu
from ncma_torch.kernels.bits import may_read, nan_error
from ncma_torch.kernels.viterbi import reference

HELD = 16  # Words of 32 bits that a state keeps in registers: all of a usual packet.
MANY_FRAMES = 1 << 14  # From here on, each thread takes a frame.
THREADS = 128
_MOST_VALUES = 1 << 29


@gpu.or_twin(reference.viterbi)
def viterbi(llr: Tensor, generators: list[int]) -> Tensor:
    gpu.needs(generators == gpu.GENERATORS and llr.shape[1] < _MOST_VALUES)
    bits = llr.new_empty(len(llr), llr.shape[1] // 2 - 6, dtype=torch.uint8)
    if len(llr):
        has_nan = llr.new_zeros((), dtype=torch.int32)
        (_by_thread if len(llr) >= MANY_FRAMES else _by_warp)(llr, bits, has_nan)
        if may_read(llr) and has_nan:
            raise nan_error()
    return bits


def warp_options(llr: Tensor, frames: int, bits: int) -> tuple[Tensor, dict[str, int]]:
    """With a frame in each warp: the scratch ``[programs, room]``, and the launch's constants."""
    room = 64 * max(-(-bits // 32) - HELD, 0)
    programs, _ = gpu.share_out(frames, 1, 4 * max(room, 1))
    scratch = llr.new_empty(programs, room, dtype=torch.int32)
    return scratch, {"HELD": HELD, "num_warps": 1, **gpu.all_registers()}


def _by_warp(llr: Tensor, bits: Tensor, has_nan: Tensor) -> None:
    scratch, options = warp_options(llr, *bits.shape)
    sizes = *bits.shape, *llr.stride(), scratch.shape[1]
    gpu.launch(
        "viterbi.gpu_warp.by_warp", len(scratch), llr, scratch, bits, has_nan, *sizes, **options
    )


def _by_thread(llr: Tensor, bits: Tensor, has_nan: Tensor) -> None:
    """Frames become the last axis, so that neighbouring threads read neighbouring addresses."""
    frames, steps = len(llr), llr.shape[1] // 2
    programs, kept = gpu.share_out(frames, THREADS, 8 * steps)
    llr, decisions = llr.T.contiguous().T, llr.new_empty(steps, kept, dtype=torch.int64).T
    gpu.launch(
        "viterbi.gpu_kernel.by_thread",
        programs,
        *(llr, decisions, bits, has_nan, frames, steps, *llr.stride(), *decisions.stride()),
        FRAMES=THREADS,
        num_warps=THREADS // (64 if torch.version.hip else 32),
        **gpu.all_registers(),
    )
