"""Launches the Triton copy of many tensors' slots."""

import torch
from torch import Tensor

from ncma_torch.kernels import gpu
from ncma_torch.kernels.slots import reference

BLOCK, _BLOCKS_IN_TURN = 1024, 2
_WORDS = {1: torch.uint8, 2: torch.int16, 4: torch.int32, 8: torch.int64}


@gpu.or_twin(reference.take_slots)
def take_slots(rows: Tensor, values: list[Tensor]) -> list[Tensor]:
    return _copy(rows.contiguous(), values, [0] * len(values))


@gpu.or_twin(reference.scale_slots)
def scale_slots(scale: Tensor, values: list[Tensor], powers: list[int]) -> list[Tensor]:
    gpu.needs(all(value.dtype.to_real() == scale.dtype for value in values))
    return _copy(scale.contiguous(), values, powers)


def _copy(per_slot: Tensor, values: list[Tensor], powers: list[int]) -> list[Tensor]:
    """``per_slot`` holds either the rows or the scales."""
    scaling = per_slot.is_floating_point()
    stored = [reference.as_stored(value) for value in values]
    results = [each.new_empty(len(per_slot), *each.shape[1:]) for each in stored]
    jobs = [
        (_words(source, scaling), _words(target, scaling), power)
        for source, target, power in zip(stored, results, powers, strict=True)
        if target.numel()
    ]
    if jobs:
        sources, targets, _ = zip(*jobs, strict=True)
        table = tuple(n for s, _, power in jobs for n in (s.shape[1], s.stride(0), power))
        gpu.needs(max(table) < 1 << 30)
        parts = -(-max(table[::3]) // (BLOCK * _BLOCKS_IN_TURN))
        gpu.launch(
            "slots.gpu_kernel.copy",
            len(per_slot) * parts,
            *(per_slot, gpu.on_device(table, per_slot.device), sources, targets, parts),
            SCALING=scaling,
            BLOCK=BLOCK,
        )
    return list(map(reference.as_given, results, values))


def _words(stored: Tensor, scaling: bool) -> Tensor:
    """``[slots, neighbouring values]``: floats to scale, or else integers to copy."""
    if stored.is_complex():
        stored = gpu.rails(stored)
    rows = stored.resolve_neg().reshape(len(stored), -1)
    rows = rows if rows.shape[1] == 1 or rows.stride(1) == 1 else rows.contiguous()
    return rows if scaling else rows.view(_WORDS[rows.element_size()])
