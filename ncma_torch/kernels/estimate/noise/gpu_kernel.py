"""Noise variance by antenna and subcarrier in Triton. A program takes a frame."""

import triton
import triton.language as tl

from ncma_torch.kernels import gpu_complex as cx
from ncma_torch.kernels.estimate.noise import reference
from ncma_torch.kernels.gpu_language import kernel

_EVIDENCE = tl.constexpr(reference.EVIDENCE)


@kernel
def estimate_noise(
    errors: tl.tensor,
    signal: tl.tensor,
    noise: tl.tensor,
    antennas: tl.int32,
    used: tl.int32,
    count: tl.int32,
    levels: tl.int32,
    USED: tl.constexpr,
) -> None:
    frame, k = tl.program_id(0).to(tl.int64), tl.arange(0, USED)
    errors += frame * antennas * used
    noise += frame * antennas * used
    floor = 0.0
    for level in range(levels):
        floor += tl.load(signal + frame * levels + level)
    floor = floor * 1e-9 / levels + cx.TINY

    own = tl.zeros((USED,), tl.float32)
    below, above = own, own
    for antenna in range(antennas):
        line = errors + antenna * used
        logs = tl.where(k < used, tl.log(tl.load(line + k, k < used, 1.0) + floor), 0.0)
        flat = tl.exp(tl.sum(logs) / used) * (1 + 0.5 / count)
        own += _evidence(line, k, used, floor, flat) * count
        below += _evidence(line, k - 1, used, floor, flat) * count
        above += _evidence(line, k + 1, used, floor, flat) * count
    around = (tl.minimum(below, _EVIDENCE) + tl.minimum(above, _EVIDENCE)) / 2
    loud = 1 / (1 + tl.exp(-(own + around - _EVIDENCE)))
    quiet = tl.where(k < used, 1 - loud + 1e-3, 0.0)

    for antenna in range(antennas):
        error = tl.where(k < used, tl.load(errors + antenna * used + k, k < used, 0.0) + floor, 0.0)
        flat = tl.minimum(tl.sum(error * quiet) / tl.sum(quiet), tl.sum(error) / used)
        tl.store(noise + antenna * used + k, flat + loud * tl.maximum(error - flat, 0.0), k < used)


@triton.jit
def _evidence(
    errors: tl.tensor, k: tl.tensor, used: tl.tensor, floor: tl.tensor, flat: tl.tensor
) -> tl.tensor:
    """Nats for each cell, that subcarrier ``k`` is louder than ``flat``; none beyond the edges."""
    inside = (k >= 0) & (k < used)
    ratio = tl.maximum((tl.load(errors + k, inside, 0.0) + floor) / flat, 1.0)
    return tl.where(inside, ratio - 1 - tl.log(ratio), 0.0)
