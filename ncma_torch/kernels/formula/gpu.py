"""Launches a formula or its gradient, in single precision. A program takes a block of each axis."""

import functools
import math
from typing import Any

import torch
from torch import Tensor

from ncma_torch.kernels import gpu
from ncma_torch.kernels.formula import program, reference
from ncma_torch.kernels.formula.program import SINGLE, Launch, Program
from ncma_torch.kernels.formula.traced import Dims

TILE = 2048  # The most values of one step.
_LONG = 256  # With more steps than this, a thread has registers for only a quarter of its share.
_ROW = 64  # So much of the last axis is taken first, for the threads to read side by side.
_MOST_PROGRAMS = 1 << 22  # ROCm counts the threads of a launch in 32 bits.


def serves(device: torch.device) -> bool:
    return "formula" not in gpu.failures and gpu.serves(device)


@gpu.or_twin(reference.evaluate)
def formula(first: Tensor, others: list[Tensor], name: str, settings: list[float]) -> list[Tensor]:
    return _launch(program.of_call([first, *others], name, settings))


@gpu.or_twin(reference.pull)
def formula_backward(first: Tensor, others: list[Tensor], *rest: Any) -> list[Tensor]:
    return _launch(program.of_gradient([first, *others], *rest))


@functools.lru_cache(maxsize=1024)
def _tile(steps: Program, sizes: tuple[int, ...], budget: int) -> tuple[tuple[int, ...], int]:
    """Each axis's block, and the most values of a step. ``sizes`` are powers of two."""
    tile = [size if axis in steps.whole else 1 for axis, size in enumerate(sizes)]

    def widest(axis: int | None = None) -> int:
        spans = (span for span in steps.spans if axis is None or axis in span)
        return max((math.prod(tile[each] for each in span) for span in spans), default=1)

    wishes = [*enumerate(sizes)][1:]
    for axis, size in [(len(sizes) - 1, min(sizes[-1], _ROW)), *wishes]:
        while tile[axis] < size and 2 * widest(axis) <= budget:
            tile[axis] *= 2
    return tuple(tile), widest()


def _launch(launch: Launch | None) -> list[Tensor]:
    gpu.needs(launch is not None)
    assert launch is not None
    steps, sizes, tensors, kinds = launch
    share = 4 if len(steps.steps) > _LONG else 1
    tile, widest = _tile(steps, (1, *map(gpu.tile, sizes[1:])), TILE // share)
    blocks = [-(-size // block) for size, block in zip(sizes, tile, strict=True)]
    gpu.needs(0 not in steps.whole and widest <= TILE)
    gpu.needs(math.prod(blocks) <= _MOST_PROGRAMS)
    # An array's axes from ``len(sizes)`` on count the blocks of an axis.
    lengths, arrays, layouts = [*sizes, *blocks], [], []
    strides: list[int] = []
    for tensor, (dims, imaginary) in ((tensors[n], kinds[n]) for n in steps.reads):
        arrays.append(array := (gpu.rails(tensor) if imaginary else tensor).resolve_neg())
        dense = array.is_contiguous()
        layouts.append((1 + imaginary, -1 if dense else len(strides), *_present(dims)))
        if not dense:
            strides += [array.stride(place) for place, axis in enumerate(dims) if axis is not None]

    results = []
    for result in steps.results:
        shares = [len(sizes) + axis for axis in result.shared if blocks[axis] > 1]
        start = int(result.dims[:1] == (0,))  # The batch stays outermost.
        dims = (*result.dims[:start], *shares, *result.dims[start:])
        shape = [1 if axis is None else lengths[axis] for axis in dims]
        made = tensors[0].new_empty(shape, dtype=SINGLE[len(result.rails) - 1])
        results.append((made, tuple(range(start, start + len(shares)))))
        arrays.append(gpu.rails(made) if made.is_complex() else made)
        layouts.append((len(result.rails), -1, *_present(dims)))
    gpu.launch(
        "formula.gpu_kernel.run",
        math.prod(blocks),
        *(arrays[0], tuple(arrays[1:]), tuple(strides), sizes[0], sizes[1:]),
        STEPS=steps.steps,
        LAYOUTS=tuple(layouts),
        TILE=tile,
        CUT=(True, *(count > 1 for count in blocks[1:])),
        num_warps=min(max(share * widest // 128, 1), 8),
        **gpu.all_registers(),
    )
    return [made.sum(shares) if shares else made for made, shares in results]


def _present(dims: Dims) -> tuple[int, ...]:
    return tuple(axis for axis in dims if axis is not None)
