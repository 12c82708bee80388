"""Launches the Triton search for usable levels, for single precision."""

from torch import Tensor

from ncma_torch.kernels import gpu
from ncma_torch.kernels.levels import reference

_TILE = 512


@gpu.or_twin(reference.levels)
def levels(h: Tensor, noise_var: Tensor) -> tuple[Tensor, Tensor]:
    h, (slots, *_, antennas, _) = h.resolve_conj(), h.shape
    gpu.needs((tile := gpu.tile(antennas, 2)) <= _TILE)
    given = noise_var.expand(slots, -1, -1, antennas)
    scale, noise = given.new_empty(slots), given.new_empty(given.shape)
    gpu.launch(
        "levels.gpu_kernel.levels",
        slots,
        *(gpu.rails(h), given, scale, noise, *h.shape[1:], *given.shape[1:3]),
        *(*h.stride(), *given.stride()),
        ANTENNAS=tile,
        CELLS=_TILE // tile,
    )
    return scale, noise
