"""From a formula to the steps that a kernel takes, forward or backward."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass

from ncma_torch.kernels.formula import reference
from ncma_torch.kernels.formula.expression import Axes, Node, gradients, in_order, summed_axes
from ncma_torch.kernels.formula.traced import Dims, Traced, axes_of

Kind = tuple[Dims, bool]  # An array's axes, and whether it is complex.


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


@functools.cache
def forward(name: str, settings: tuple[float, ...], kinds: tuple[Kind, ...]) -> Program:
    arguments = (Traced.array(number, *kind) for number, kind in enumerate(kinds))
    values = reference.as_tuple(reference.FORMULAS[name].function(*arguments, *settings))
    rails = [rail for value in values for rail in value.rails]
    used = (x for each in in_order(rails) if each.name != "sum" for x in each.operands)
    whole = Axes().union(*map(summed_axes, used))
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
