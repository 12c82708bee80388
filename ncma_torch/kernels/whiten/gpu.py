"""Launches whitening and its gradient in Triton, for single precision."""

from typing import Any

import torch
from torch import Tensor

from ncma_torch.kernels import gpu
from ncma_torch.kernels.whiten import reference

_TILE, _MOST_CELLS = 1024, 128


@gpu.or_twin(reference.whiten)
def whiten(y: Tensor, h: Tensor, *others: Tensor) -> tuple[Tensor, Tensor]:
    outputs = reference.new_outputs(y, h)
    _launch("gpu_kernel.whiten", (y, h, *others), *map(gpu.rails, outputs))
    return reference.as_cells(*outputs)


@gpu.or_twin(reference.whiten_backward)
def whiten_backward(grad_y: Tensor, grad_h: Tensor, *inputs: Tensor) -> list[Tensor]:
    """The kernel gives each cell's gradients, and torch adds up those of what was broadcast."""
    y, h, noise_var, level, _ = inputs
    to_y, to_h = y.new_empty(y.shape), y.new_empty(grad_h.shape)
    to_noise = noise_var.new_empty(y.shape)
    shares = level.new_empty(2, len(y), _parts(y, h), h.shape[-1])
    dense = map(gpu.rails, (grad_y.contiguous(), grad_h.contiguous(), to_y, to_h))
    _launch("gpu_gradient.gradient", inputs, *dense, to_noise, *shares)
    to_h, to_noise = to_h.sum_to_size(h.shape), to_noise.sum_to_size(noise_var.shape)
    return [to_y, to_h, to_noise, *(share.sum(1) for share in shares)]


def columns_and_antennas(y: Tensor, h: Tensor) -> tuple[int, int]:
    """The sides of the tile that holds a cell's ``h`` and ``y``."""
    return gpu.tile(h.shape[-1] + 1, 4), gpu.tile(y.shape[-1], 2)


def _tile(y: Tensor, h: Tensor) -> dict[str, Any]:
    columns, antennas = columns_and_antennas(y, h)
    gpu.needs(columns * antennas <= _TILE)
    cells = min(_MOST_CELLS, _TILE // (columns * antennas))
    return {"COLUMNS": columns, "ANTENNAS": antennas, "CELLS": cells}


def _parts(y: Tensor, h: Tensor) -> int:
    """How many programs share a slot."""
    return int(-(-y.shape[1:3].numel() // _tile(y, h)["CELLS"]))


def _launch(name: str, inputs: tuple[Tensor, ...], *others: Tensor) -> None:
    y, h, noise_var, level, gain = inputs
    gpu.needs(all(value.dtype == torch.float32 for value in (noise_var, level, gain)))
    y, h = y.resolve_conj(), h.resolve_conj().expand(*y.shape, h.shape[-1])
    noise_var = noise_var.expand(y.shape)
    if programs := len(y) * _parts(y, h):
        gpu.launch(
            f"whiten.{name}",
            programs,
            *(gpu.rails(y), gpu.rails(h), noise_var, level.contiguous(), gain.contiguous()),
            *(*others, y.shape[1:3].numel(), *h.shape[2:]),
            *(*y.stride(), *h.stride(), *noise_var.stride()),
            **_tile(y, h),
            **gpu.all_registers(),
        )
