"""Launches the Triton Viterbi decoder, for the [133, 171] code."""

import torch
from torch import Tensor

from ncma_torch.kernels import gpu
from ncma_torch.kernels.viterbi import reference

FRAMES = 4
MANY_FRAMES = 1 << 14  # From here on, each thread takes a frame.
THREADS = 128


@gpu.or_twin(reference.viterbi)
def viterbi(llr: Tensor, generators: list[int]) -> Tensor:
    if generators != gpu.GENERATORS:
        return reference.viterbi(llr, generators)
    bits = llr.new_empty(len(llr), llr.shape[1] // 2 - 6, dtype=torch.uint8)
    decode(llr, bits)
    return bits


def decode(
    llr: Tensor, out: Tensor, places: Tensor | None = None, wanted: Tensor | None = None
) -> None:
    """Fill ``out`` with each frame's bits, or with the ``wanted`` frames' bytes from ``places``."""
    rows, length = (1, llr.shape[1]) if places is None else places.shape
    frames, steps = len(llr) * rows, length // 2
    if not frames:
        return
    queue, per_thread = None, frames >= MANY_FRAMES
    if wanted is not None:
        # The count stays on the device, and programs past it end at once.
        order = (~wanted.T).flatten().byte().argsort(stable=True)
        queue = torch.cat([wanted.sum()[None], order])
    together, warps = FRAMES, 1
    programs, kept = gpu.share_out(frames, THREADS if per_thread else FRAMES, 8 * steps)
    decisions = llr.new_empty(kept, steps, dtype=torch.int64)
    if per_thread:  # Neighbouring threads read neighbouring addresses.
        together, warps = THREADS, THREADS // (64 if torch.version.hip else 32)
        llr, decisions = llr.T.contiguous().T, decisions.view(steps, kept).T
    faults = llr.new_zeros(2, dtype=torch.int32)
    gpu.launch(
        "viterbi.gpu_kernel.decode",
        programs,
        *(llr, places, queue, decisions, out, faults),
        *(len(llr), steps, rows, llr.shape[1], *llr.stride(), *decisions.stride()),
        PACKETS=places is not None,
        PER_THREAD=per_thread,
        FRAMES=together,
        num_warps=warps,
        **gpu.all_registers(),
    )
    has_nan, misplaced = faults.tolist()
    if misplaced:
        raise ValueError(f"places are out of range for {llr.shape[1]} values")
    if has_nan:
        raise reference.nan_error()
