"""Launches the Triton search for repeats, for single precision."""

import torch
from torch import Tensor

from ncma_torch.kernels import gpu
from ncma_torch.kernels.detect import reference
from ncma_torch.kernels.frames.gpu import dense

_SAMPLES, _PLACES = 512, 512  # Of a program.


@gpu.or_twin(reference.detect)
def detect(
    samples: Tensor, offset: Tensor, weights: Tensor, size: int, lead: int
) -> tuple[Tensor, Tensor]:
    level, similarity = reference.new_outputs(samples, size, lead)
    (rows, antennas, count), places, hop = samples.shape, level.shape[1], size // 4
    blocks, width = places - lead - 1, gpu.tile(hop)
    gpu.needs(blocks > 0)
    if rows:
        shares = samples.new_empty(rows, blocks, 2, dtype=torch.float32)
        gpu.launch(
            "detect.gpu_kernel.correlate",
            -(-rows * blocks * width // _SAMPLES),
            *(dense(samples), dense(offset), shares, rows * blocks, blocks, count, antennas, size),
            BLOCKS=_SAMPLES // width,
            HOP=width,
        )
        gpu.launch(
            "detect.gpu_kernel.match_template",
            -(-level.numel() // _PLACES),
            *(shares, dense(weights), level, gpu.rails(similarity)),
            *(level.numel(), blocks, lead, *weights.shape),
            PLACES=_PLACES,
        )
    return level, similarity
