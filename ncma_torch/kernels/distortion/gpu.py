"""Launches the Triton fit, with a program for each frame."""

import math

from torch import Tensor

from ncma_torch.kernels import gpu
from ncma_torch.kernels.distortion import reference

_TILE = 1024  # Users times antennas times pilots times the symbols that are taken at once.


@gpu.or_twin(reference.distortion)
def distortion(
    tones: Tensor, sent: Tensor, channel: Tensor, noise_var: Tensor
) -> tuple[Tensor, ...]:
    (frames, antennas, symbols, pilots), users = tones.shape, sent.shape[1]
    tiles = {
        "USERS": gpu.tile(users, 4),
        "ANTENNAS": gpu.tile(antennas, 2),
        "PILOTS": gpu.tile(pilots, 4),
    }
    each_symbol = math.prod(tiles.values())
    gpu.needs(each_symbol <= _TILE)
    outputs = reference.new_outputs(tones, sent)
    if frames:
        gpu.launch(
            "distortion.gpu_kernel.fit",
            frames,
            *(gpu.rails(values.contiguous()) for values in (tones, sent, channel)),
            *(noise_var.contiguous(), *outputs, users, antennas, symbols, pilots),
            **tiles,
            SYMBOLS=_TILE // each_symbol,
            num_warps=4,
            **gpu.all_registers(),
        )
    return outputs
