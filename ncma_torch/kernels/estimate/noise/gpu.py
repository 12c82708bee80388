"""Launches the Triton noise estimate."""

import torch
from torch import Tensor

from ncma_torch.kernels import gpu
from ncma_torch.kernels.frames.gpu import dense, grid_tile


def estimate_noise(errors: Tensor, count: int, signal: Tensor) -> Tensor:
    """``signal`` may have a further axis, over which it is averaged."""
    frames, antennas, used = errors.shape
    gpu.needs(len(signal) == frames)
    noise, width = errors.new_empty(errors.shape, dtype=torch.float32), grid_tile(used)["USED"]
    gpu.launch(
        "estimate.noise.gpu_kernel.estimate_noise",
        frames,
        *map(dense, (errors, signal, noise)),
        *(antennas, used, count, signal.numel() // frames),
        USED=width,
        num_warps=min(width // 64, 8),
        **gpu.all_registers(),
    )
    return noise
