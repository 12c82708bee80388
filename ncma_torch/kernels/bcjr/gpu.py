"""Launches the Triton BCJR decoder, for the [133, 171] code."""

import torch
from torch import Tensor

from ncma_torch.kernels import gpu
from ncma_torch.kernels.bcjr import reference
from ncma_torch.kernels.bits import may_read

FRAMES = 2
GRADIENT_SCRATCH = 3 * 64 + 32  # Both metrics, a gradient and three sums, in whole cache lines.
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
    if may_read(llr):
        reference.raise_on_nan(faults)
    return posterior, coded


@gpu.or_twin(reference.bcjr_backward)
def bcjr_backward(
    to_posterior: Tensor,
    to_extrinsic: Tensor,
    llr: Tensor,
    prior: Tensor,
    generators: list[int],
    exact: bool,
) -> tuple[Tensor, Tensor]:
    """The host reads nothing, since the forward pass has refused any NaN."""
    if generators != gpu.GENERATORS:
        return reference.bcjr_backward(to_posterior, to_extrinsic, llr, prior, generators, exact)
    to_llr, to_prior = llr.new_empty(llr.shape), prior.new_empty(prior.shape)
    frames, steps = len(llr), llr.shape[1] // 2
    if not frames:
        return to_llr, to_prior
    values, outer, found = llr.new_zeros(3, frames, steps, 3, dtype=torch.float32)
    for by_step, inputs, coded in (values, prior, llr), (outer, to_posterior, to_extrinsic):
        by_step[:, : inputs.shape[1], 0] = inputs
        if coded.shape[1]:
            by_step[..., 1:] = coded.unflatten(1, (steps, 2))
    programs, kept = gpu.share_out(frames, FRAMES, 4 * GRADIENT_SCRATCH * steps)
    gpu.launch(
        "bcjr.gpu_gradient.gradient",
        programs,
        *(values, outer, found.new_empty(kept, steps, GRADIENT_SCRATCH), found, frames, steps),
        EXACT=exact,
        FRAMES=FRAMES,
        num_warps=_WARPS,
        **gpu.all_registers(),
    )
    reference.write(to_prior, found[..., 0])
    reference.write(to_llr, found[..., 1:].flatten(1))
    return to_llr, to_prior
