"""From a formula to the steps that a kernel takes, forward or backward."""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from ncma_torch._torch_internals import with_torch_function
from ncma_torch.kernels.formula import reference
from ncma_torch.kernels.formula.expression import Axes, Node, gradients, in_order, summed_axes
from ncma_torch.kernels.formula.traced import Dims, Traced, axes_of

Kind = tuple[Dims, bool]  # An array's axes, and whether it is complex.
SINGLE = (torch.float32, torch.complex64)


@dataclass(frozen=True)
class Result:
    """``shared`` has the axes of whose blocks each writes a share, to be added up afterwards."""

    dims: Dims
    rails: tuple[Node, ...]
    shared: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Program:
    """The steps' arrays are those that it ``reads``, and then the ``results``.

    Attributes:
        steps: an operation's coded name, its detail, and three steps whose values it may use.
        reads: which it needs of the formula's arguments and then of the gradients given.
        whole: the axes whose sums are used further, and which so cannot be cut into blocks.
        spans: the sets of axes along which some value varies.
    """

    steps: tuple[tuple[float, ...], ...]
    reads: tuple[int, ...]
    results: tuple[Result, ...]
    whole: Axes
    spans: frozenset[Axes]


# A program, each axis's length, the tensors that it may read, and their kinds.
Launch = tuple[Program, tuple[int, ...], list[Tensor], tuple[Kind, ...]]


def of_call(tensors: list[Tensor], name: str, settings: Sequence[float]) -> Launch | None:
    """None, if the tensors do not fit the formula's words."""
    sizes, kinds = _measure(name, tuple([(tensor.shape, tensor.dtype) for tensor in tensors]))
    return (forward(name, tuple(settings), kinds), sizes, tensors, kinds) if kinds else None


def of_gradient(
    tensors: list[Tensor],
    name: str,
    settings: Sequence[float],
    grads: Sequence[Tensor | None],
    wanted: Sequence[bool],
) -> Launch | None:
    if (launch := of_call(tensors, name, settings)) is None:
        return None
    ahead, sizes, _, kinds = launch
    back = backward(ahead, kinds, tuple([grad is not None for grad in grads]), tuple(wanted))
    for grad, result in zip(grads, ahead.results, strict=True):
        if grad is not None:
            tensors, kinds = [*tensors, grad], (*kinds, (result.dims, grad.is_complex()))
    return back, sizes, tensors, kinds


@functools.lru_cache(maxsize=1024)
def _measure(
    name: str, tensors: tuple[tuple[torch.Size, torch.dtype], ...]
) -> tuple[tuple[int, ...], tuple[Kind, ...]]:
    """Each axis's length, and what tracing needs to know of each tensor; nothing for misfits."""
    words = reference.FORMULAS[name].axes
    sizes, kinds = [1] * (1 + max(map(max, words))), []
    # A batch of one slot keeps its axis, so that it shares the programs of the others.
    lone = all(shape[:1].numel() == 1 for shape, _ in tensors)
    for (shape, dtype), word in zip(tensors, words, strict=False):
        pairs = list(zip(word, shape, strict=False))
        fits = all(size == 1 or sizes[axis] in (1, size) for axis, size in pairs)
        if not (fits and len(shape) <= len(word) and dtype in SINGLE and shape.numel()):
            return (), ()
        for axis, size in pairs:
            sizes[axis] = max(sizes[axis], size)
        dims = tuple(axis if size > 1 or (lone and not axis) else None for axis, size in pairs)
        kinds.append((dims, dtype.is_complex))
    return tuple(sizes), tuple(kinds)


@functools.cache
def forward(name: str, settings: tuple[float, ...], kinds: tuple[Kind, ...]) -> Program:
    arguments = (Traced.array(number, *kind) for number, kind in enumerate(kinds))
    with with_torch_function():  # It is off inside an operator that a dispatch mode runs.
        values = reference.as_tuple(reference.FORMULAS[name].function(*arguments, *settings))
    rails = [rail for value in values for rail in value.rails]
    used = (x for each in in_order(rails) if each.name != "sum" for x in each.operands)
    repeated = (summed_axes(v.i) & axes_of(v.dims) for v in values)  # By ``expand_as``.
    whole = Axes().union(*map(summed_axes, used), *repeated)
    results = (Result(v.dims, v.rails, tuple(sorted(summed_axes(v.i) - whole))) for v in values)
    return _program(results, whole)


@functools.cache
def backward(
    ahead: Program, kinds: tuple[Kind, ...], given: tuple[bool, ...], wanted: tuple[bool, ...]
) -> Program:
    """From the gradients of the ``given`` results to those of the ``wanted`` arguments."""
    seeds = []
    results = [result for result, has in zip(ahead.results, given, strict=True) if has]
    for number, result in enumerate(results, len(kinds)):
        gradient = Traced.array(number, result.dims, True).rails
        seeds += [(*two, axes_of(result.dims)) for two in zip(result.rails, gradient, strict=False)]
    arguments = [Traced.array(n, *kind) for n, kind in enumerate(kinds) if wanted[n]]
    found = gradients(seeds, [argument.rails for argument in arguments], ahead.whole)
    pulled = (
        Result(argument.dims, rails, tuple(sorted(shared)))
        for argument, (rails, shared) in zip(arguments, found, strict=True)
    )
    return _program(pulled, ahead.whole)


def _program(found: Iterable[Result], whole: Axes) -> Program:
    results = tuple(found)
    values = in_order(rail for result in results for rail in result.rails)
    reads = sorted({int(value.detail) // 2 for value in values if value.name == "load"})
    steps: list[tuple[float, ...]] = []
    places: dict[Node, int] = {}
    for number, result in enumerate(results, len(reads)):
        for rail, last in enumerate(result.rails):
            for value in (each for each in in_order([last]) if each not in places):
                places[value], detail = len(steps), value.detail
                if value.name == "load":
                    detail = 2 * reads.index(int(detail) // 2) + detail % 2
                a, b, c, *_ = *(places[operand] for operand in value.operands), 0, 0, 0
                steps.append((_code(value.name), detail, a, b, c))
            steps.append((_code("store"), 2 * number + rail, places[last], 0, 0))
    spans = {value.axes for value in values} | {axes_of(result.dims) for result in results}
    return Program(tuple(steps), tuple(reads), results, whole, frozenset(spans))


def _code(name: str) -> int:
    """Triton takes no strings inside a tuple, so a name's bytes stand for it."""
    return int.from_bytes(name.encode())
