"""Launches the Triton soft symbols and their gradient, for single precision."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ncma_torch.kernels import gpu
from ncma_torch.kernels.moments import reference
from ncma_torch.kernels.registration import like

# Joint points: (cells of a program, warps). A scheme takes the smallest tile that holds it.
_TILES = {16: (32, 1), 64: (32, 4), 256: (8, 8), 1024: (1, 4), 4096: (1, 8)}
_MOST_PROGRAMS = 1 << 22  # ROCm counts the threads of a launch in 32 bits.


def serves(matched: Tensor) -> bool:
    return matched.dtype == torch.complex64 and gpu.serves(matched.device)


@gpu.or_twin(reference.moments)
def moments(*arguments: Tensor) -> tuple[Tensor, Tensor]:
    mean, covariance = like(*arguments[:2])
    _launch("moments", arguments, [mean, covariance])
    return mean, covariance


@gpu.or_twin(reference.moments_backward)
def moments_backward(to_mean: Tensor, to_covariance: Tensor, *arguments: Tensor) -> list[Tensor]:
    found = like(*arguments[:3])
    _launch("gradient", arguments, [to_mean, to_covariance, *found])
    return found


def _launch(name: str, arguments: Sequence[Tensor], more: list[Tensor]) -> None:
    (slots, users, cells), rows, count = (
        arguments[0].shape,
        *(arguments[n].shape[1] for n in (2, 4)),
    )
    gpu.needs(count <= max(_TILES))
    points = min(size for size in _TILES if size >= count)
    together, warps = _TILES[points]
    programs = slots * -(-cells // together)
    gpu.needs(0 < programs <= _MOST_PROGRAMS)
    shapes = (slots, users, users, cells), (slots, rows, cells), (slots, rows), (users, count)
    gpu.needs(tuple(value.shape for value in arguments[1:]) == shapes)
    dense = (value.contiguous() for value in (*arguments, *more))
    gpu.launch(
        f"moments.gpu_kernel.{name}",
        programs,
        *(gpu.rails(value) if value.is_complex() else value for value in dense),
        *(cells, users, rows, count),
        POINTS=points,
        CELLS=together,
        num_warps=warps,
        **gpu.all_registers(),
    )
