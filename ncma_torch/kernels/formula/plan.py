"""The tables by which the C kernel runs a program on arrays of given sizes.

One axis lies along the vectors, and a value has a *row* of them for each place along its other
axes. A slot is cut into tiles whose rows stay in the cache. For each shape of tile, every step
lists the rows that it writes and reads as offsets in scratch memory, so the kernel has no loops
over axes. A row that is no longer needed is used again.
"""

import functools
import itertools
import math
import operator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from ncma_torch.kernels.formula.expression import Axes, Node
from ncma_torch.kernels.formula.products import Step, lowered
from ncma_torch.kernels.formula.program import SINGLE, Kind, Program
from ncma_torch.kernels.formula.traced import Dims

TILE = 1536  # The most values of one step, unless its sums need more.
_ROW, _VECTOR = 64, 16  # Floats: the most of a row that can be cut, and of the widest vector.
_LARGEST = 1 << 18  # Values of one step, beyond which the twin runs.
_AXES, _DIMS, _ARRAYS = 8, 6, 34  # The kernel's limits.
_NAMES = (
    *("constant", "size", "block", "exp", "log", "log1p", "sqrt", "tanh", "sigmoid", "cos", "sin"),
    *("sum", "/", "if negative", "products", "load", "store"),
)


@dataclass(frozen=True)
class Plan:
    """In the shapes of the ``results``, 0 stands for the slots. ``work`` counts a slot's values."""

    tables: tuple[Any, ...]
    results: list[tuple[list[int], torch.dtype]]
    work: int


@functools.lru_cache(maxsize=1024)
def make_plan(program: Program, lengths: tuple[int, ...], kinds: tuple[Kind, ...]) -> Plan | None:
    """``lengths`` are of the axes after the batch. None, if the kernel cannot take them."""
    sizes = (1, *lengths, *[1] * (_AXES - 1 - len(lengths)))
    if 0 in program.whole or len(sizes) > _AXES or len(program.reads + program.results) > _ARRAYS:
        return None
    lane = max((axis for axis, size in enumerate(sizes) if size > 1), default=_AXES - 1)
    steps = lowered(program, lane, tuple(kinds[number][1] for number in program.reads))
    spans = {step.axes | {lane} for step in steps}
    tile = _tile(sizes, lane, spans, program.whole)
    if max(_count(span, tile) for span in program.spans) > _LARGEST:
        return None

    layouts, results = [_layout(*kinds[number], False, ()) for number in program.reads], []
    for result in program.results:
        dims = (0, *result.dims) if 0 in result.shared else result.dims  # A share for each slot.
        layouts.append(_layout(dims, len(result.rails) > 1, True, result.shared))
        shape = [1 if axis is None else axis and sizes[axis] for axis in dims]
        results.append((shape, SINGLE[len(result.rails) - 1]))
    tables = (np.array(table, np.int32) for table in (*_tables(steps, sizes, tile, lane), layouts))
    work = max(_count(span, sizes) for span in spans)
    return Plan((lane, np.array(sizes[1:]), *tables), results, work)


def _tables(steps: list[Step], sizes: tuple[int, ...], tile: list[int], lane: int) -> list[Any]:
    """The tiles, the steps for each of their shapes, and the offsets of those steps' rows."""
    shapes: dict[tuple[int, ...], int] = {}
    tiles, listed, places, start = [], [], [], 0
    for origin in itertools.product(*map(range, [0] * _AXES, sizes, tile)):
        shape = tuple(map(min, tile, map(operator.sub, sizes, origin)))
        tiles.append([shapes.setdefault(shape, len(shapes)), *origin, *shape])
    for shape in shapes:
        for step, (rows, added) in zip(steps, _rows(steps, shape, lane), strict=True):
            bits = np.float32(step.detail).view(np.int32)
            head = _NAMES.index(step.name), bits if step.name == "constant" else int(step.detail)
            listed.append([*head, start, len(rows), rows.shape[1] - 1, added])
            places.append(rows.ravel())
            start += rows.size
    pitch = 4 * _VECTOR * math.ceil(tile[lane] / _VECTOR)
    by_shape = np.array(listed).reshape(len(shapes), len(steps), -1)
    return [tiles, by_shape, pitch * np.hstack(places)]


def _count(axes: Axes, lengths: tuple[int, ...] | list[int]) -> int:
    return math.prod(lengths[axis] for axis in axes)


def _tile(sizes: tuple[int, ...], lane: int, spans: set[Axes], whole: Axes) -> list[int]:
    """Each axis's block. The longest axis of the largest value is halved until that fits."""
    tile = list(sizes)
    if lane not in whole:
        tile[lane] = min(sizes[lane], _ROW)
    while True:
        large = Axes().union(*(span for span in spans if _count(span, tile) > TILE))
        longest = max(sorted(large - whole - {lane}), key=tile.__getitem__, default=0)
        if tile[longest] == 1:
            return tile
        tile[longest] = math.ceil(tile[longest] / 2)


def _rows(steps: list[Step], tile: tuple[int, ...], lane: int) -> list[tuple[np.ndarray, int]]:
    """For each step ``[rows written, 1 + rows read]``, and how many of its products are added."""
    last = {x: number for number, step in enumerate(steps) for x in (*step.values, *step.operands)}
    rows: dict[Node, np.ndarray] = {}
    free: list[int] = []
    unused, tables = itertools.count(), []

    @functools.cache
    def shape(axes: Axes) -> tuple[int, ...]:
        return tuple(size if axis in axes and axis != lane else 1 for axis, size in enumerate(tile))

    def spread(value: Node, kept: Axes, summed: Axes) -> np.ndarray:
        """Its row for each place along the kept axes, and each along the summed ones."""
        full = np.empty(shape(kept | summed), np.int32)
        full[...] = rows[value]
        order = sorted(range(_AXES), key=summed.__contains__)
        return full.transpose(order).reshape(math.prod(shape(kept)), -1)

    for number, step in enumerate(steps):
        for value in step.values:
            count = math.prod(shape(value.axes))
            taken = [free.pop() if free else next(unused) for _ in range(count)]
            rows[value] = np.reshape(taken, shape(value.axes))
        plain = step.values if step.terms else step.values + step.operands
        columns, added = [spread(value, step.axes, Axes()) for value in plain], 0
        for sign, a, b, summed in step.terms:
            pairs = np.stack([spread(factor, step.axes, summed) for factor in (a, b)], -1)
            columns.append(pairs.reshape(len(pairs), -1))
            added += pairs.shape[1] * (sign > 0)
        tables.append((np.concatenate(columns, 1), added))
        for value in dict.fromkeys(step.operands + step.values):
            if last[value] == number:
                free += rows.pop(value).ravel()[::-1].tolist()
    return tables


def _layout(dims: Dims, pairs: bool, written: bool, shared: tuple[int, ...]) -> list[int]:
    axes = [-1 if axis is None else axis for axis in (*dims, *[None] * (_DIMS - len(dims)))]
    return [pairs, written, sum(1 << axis for axis in shared), len(dims), *axes]
