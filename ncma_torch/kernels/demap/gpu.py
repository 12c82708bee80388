"""Launches the Triton joint demapper, for single precision."""

from typing import Any

import torch
from torch import Tensor

from ncma_torch.kernels import gpu
from ncma_torch.kernels.demap import observed, reference
from ncma_torch.kernels.whiten.gpu import columns_and_antennas

# Joint points: (cells of a program, warps). A scheme takes the smallest tile that holds it.
TILES = {16: (128, 4), 64: (32, 4), 512: (1, 2), 4096: (1, 8)}
PROGRAMS_AT_ONCE = 1 << 22  # ROCm counts the threads of a launch in 32 bits.
_MOST_WHITENED = 32  # Columns times antennas. More would not fit a thread's registers.


@gpu.or_twin(reference.demap)
def demap(y: Tensor, h: Tensor, noise_var: Tensor, *others: Any) -> Tensor:
    return _demap(y, h, noise_var, None, None, None, None, *others)


@gpu.or_twin(observed.demap_observed)
def demap_observed(*arguments: Any) -> Tensor:
    return _demap(*arguments)


def _demap(*arguments: Any) -> Tensor:
    y, h, noise_var, scale, gain, level, rest, *others = arguments
    *_, equations, _ = others
    columns = antennas = 0
    strides = (0,) * 8
    if rest is not None:
        columns, antennas = columns_and_antennas(y, h)
        gpu.needs(columns * antennas <= _MOST_WHITENED)
        rest = rest.expand(y.shape)
        strides = (*gain.stride(), *level.stride(), *rest.stride())
    inputs, sizes, tile = _describe(y, h, noise_var, *others)
    llr = y.new_empty(len(y), len(equations), *y.shape[1:3], dtype=torch.float32)
    cells, together = y.shape[:3].numel(), tile["CELLS"]
    for first in range(0, cells, together * PROGRAMS_AT_ONCE):
        gpu.launch(
            "demap.gpu_kernel.demap",
            min(PROGRAMS_AT_ONCE, -(-(cells - first) // together)),
            *(*inputs, None if scale is None else scale.contiguous(), gain, level, rest, llr),
            *(first, *sizes, *strides),
            **tile,
            COLUMNS=columns,
            ANTENNAS=antennas,
        )
    return llr


@gpu.or_twin(reference.demap_backward)
def demap_backward(grad: Tensor, *arguments: Any) -> list[Tensor]:
    """The kernel gives each cell's gradients, and torch adds up those of what was broadcast."""
    y, h, _, points, prior = given = arguments[:5]
    inputs, sizes, tile = _describe(*arguments)
    cells, together, antennas = y.shape[:3].numel(), tile["CELLS"], y.shape[3]
    gpu.needs(cells > 0)
    to_y, to_h = y.new_empty(y.shape), y.new_empty(*y.shape, h.shape[-1])
    to_noise = y.new_empty(y.shape, dtype=torch.float32)
    to_prior = to_noise.new_empty(len(y), prior.shape[1], *y.shape[1:3])
    grad, sums = grad.float().contiguous(), []
    most = min(PROGRAMS_AT_ONCE, max(1, gpu.SCRATCH_BYTES // (8 * antennas * len(points))))
    for first in range(0, cells, together * most):
        parts = y.new_empty(min(most, -(-(cells - first) // together)), antennas, len(points))
        gpu.launch(
            "demap.gpu_gradient.gradient",
            len(parts),
            *(*inputs, grad, gpu.rails(to_y), gpu.rails(to_h), to_noise, gpu.rails(parts)),
            *(to_prior, len(points), first, *sizes),
            **tile,
            **gpu.all_registers(),
        )
        sums.append(parts.sum((0, 1)))
    found = zip((to_y, to_h, to_noise, sum(sums[1:], sums[0]), to_prior), given, strict=True)
    return [each.sum_to_size(value.shape).to(value.dtype) for each, value in found]


def _describe(*arguments: Any) -> tuple[tuple[Tensor, ...], tuple[int, ...], dict[str, Any]]:
    """What both kernels take: the inputs in place, their sizes and strides, and the tile."""
    y, h, noise_var, points, prior, prior_equations, user_streams, equations, exact = arguments
    gpu.needs((count := 1 << sum(user_streams)) <= max(TILES))
    if len(points) != sum(1 << streams for streams in user_streams):
        raise ValueError(f"got {len(points)} points for users with {user_streams} streams")
    packed = sum(streams << 4 * user for user, streams in enumerate(user_streams))
    slots, symbols, subcarriers, antennas = y.shape
    users, rows = len(user_streams), prior.shape[1]
    signal, gain = _as_real(y), _as_real(h).expand(*y.shape, users, 2)
    noise, prior = noise_var.expand(y.shape), prior.expand(slots, rows, symbols, subcarriers)
    masks = prior_equations.expand(slots, rows).contiguous()
    table = gpu.on_device(tuple(equations), y.device)
    sizes = (
        *(y.shape[:3].numel(), symbols, subcarriers, antennas),
        *(users, packed, count, rows, len(equations)),
        *(*signal.stride()[:4], *gain.stride()[:5], *noise.stride(), *prior.stride()),
    )
    size = min(size for size in TILES if size >= count)
    tile = {"EXACT": exact, "POINTS": size, "CELLS": TILES[size][0], "num_warps": TILES[size][1]}
    inputs = signal, gain, noise, _as_real(points.contiguous()), prior, masks, table
    return inputs, sizes, tile


def _as_real(values: Tensor) -> Tensor:
    return torch.view_as_real(values.to(torch.complex64).resolve_conj())
