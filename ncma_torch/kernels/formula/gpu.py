"""Launches a formula or its gradient, in single precision. A program takes a block of each axis."""

import functools
import math
from typing import Any

import torch
from torch import Tensor

from ncma_torch.kernels import gpu
from ncma_torch.kernels.formula import program, reference
from ncma_torch.kernels.formula.program import Kind, Program
from ncma_torch.kernels.formula.traced import Dims

TILE = 2048  # The most values of one step.
_LONG = 256  # With more steps than this, a thread has registers for only a quarter of its share.
_ROW = 64  # So much of the last axis is taken first, for the threads to read side by side.
_MOST_PROGRAMS = 1 << 22  # ROCm counts the threads of a launch in 32 bits.
SINGLE = (torch.float32, torch.complex64)


def serves(device: torch.device) -> bool:
    return "formula" not in gpu.failures and gpu.serves(device)


@gpu.or_twin(reference.evaluate)
def formula(first: Tensor, others: list[Tensor], name: str, settings: list[float]) -> list[Tensor]:
    tensors = [first, *others]
    sizes, kinds = _measure(name, tensors)
    return _launch(program.forward(name, tuple(settings), kinds), sizes, tensors, kinds)


@gpu.or_twin(reference.pull)
def formula_backward(first: Tensor, others: list[Tensor], *rest: Any) -> list[Tensor]:
    (name, settings, grads, wanted), tensors = rest, [first, *others]
    sizes, kinds = _measure(name, tensors)
    ahead = program.forward(name, tuple(settings), kinds)
    back = program.backward(ahead, kinds, tuple(g is not None for g in grads), tuple(wanted))
    for grad, result in zip(grads, ahead.results, strict=True):
        if grad is not None:
            tensors, kinds = [*tensors, grad], (*kinds, (result.dims, grad.is_complex()))
    return _launch(back, sizes, tensors, kinds)


def _measure(name: str, tensors: list[Tensor]) -> tuple[tuple[int, ...], tuple[Kind, ...]]:
    """The length of each axis, and what the tracing needs to know of each tensor."""
    words = reference.FORMULAS[name].axes
    sizes, kinds = [1] * (1 + max(map(max, words))), []
    # A batch of one slot keeps its axis, so that it shares the binaries of the others.
    lone = all(tensor.shape[:1].numel() == 1 for tensor in tensors)
    for tensor, word in zip(tensors, words, strict=False):
        gpu.needs(tensor.ndim <= len(word) and tensor.dtype in SINGLE and tensor.numel() > 0)
        pairs = list(zip(word, tensor.shape, strict=False))
        for axis, size in pairs:
            gpu.needs(size == 1 or sizes[axis] in (1, size))
            sizes[axis] = max(sizes[axis], size)
        dims = tuple(axis if size > 1 or (lone and not axis) else None for axis, size in pairs)
        kinds.append((dims, tensor.is_complex()))
    return tuple(sizes), tuple(kinds)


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


def _launch(
    steps: Program, sizes: tuple[int, ...], tensors: list[Tensor], kinds: tuple[Kind, ...]
) -> list[Tensor]:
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
