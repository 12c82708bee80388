"""Launches the Triton BCJR decoder, for the [133, 171] code."""

import torch
from torch import Tensor

from ncma_torch.kernels import gpu
from ncma_torch.kernels.bcjr import reference

FRAMES = 2
_WARPS = 1


@gpu.or_twin(reference.bcjr)
def bcjr(
    llr: Tensor, prior: Tensor, generators: list[int], exact: bool, extrinsic: bool
) -> tuple[Tensor, Tensor]:
    if generators != gpu.GENERATORS:
        return reference.bcjr(llr, prior, generators, exact, extrinsic)
    posterior, coded = reference.new_outputs(llr, generators, extrinsic)
    frames, steps = len(llr), llr.shape[1] // 2
    if prior.shape not in ((frames, 0), posterior.shape):
        raise ValueError(f"prior must be {list(posterior.shape)} or empty, got {list(prior.shape)}")
    if not frames:
        return posterior, coded
    programs, kept = gpu.share_out(frames, FRAMES, 4 * 64 * steps)
    alphas = llr.new_empty(kept, steps, 64, dtype=torch.float32)
    faults = llr.new_zeros(2, dtype=torch.int32)
    gpu.launch(
        "bcjr.gpu_kernel.decode",
        programs,
        *(llr, prior, alphas, posterior, coded, faults),
        *(frames, steps, prior.shape[1], coded.shape[1], *llr.stride(), *prior.stride()),
        EXACT=exact,
        TOP=min(reference.KNOWN, torch.finfo(llr.dtype).max),
        FRAMES=FRAMES,
        num_warps=_WARPS,
    )
    reference.raise_on_nan(faults)
    return posterior, coded
