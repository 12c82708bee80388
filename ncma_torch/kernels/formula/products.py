"""A program's arithmetic as few, long sums of products, which a CPU keeps in its registers."""

import functools
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from ncma_torch.kernels.formula.expression import ONE, ZERO, Axes, Node, in_order, leaf, node, total
from ncma_torch.kernels.formula.program import Program

_BATCH = Axes({0})  # It is left out of every choice, so that no result depends on the batch.


class Term(NamedTuple):
    """``sign a b``, summed over ``axes``."""

    sign: int
    a: Node
    b: Node
    axes: Axes


class Step(NamedTuple):
    """It gives its ``values`` a row, or for a store reads them, at each place along ``axes``."""

    name: str
    detail: float
    values: tuple[Node, ...]
    axes: Axes
    operands: tuple[Node, ...] = ()
    terms: tuple[Term, ...] = ()


@functools.cache
def lowered(program: Program, lane: int, pairs: tuple[bool, ...]) -> list[Step]:
    """``lane`` is the axis along a row, and ``pairs`` says which arrays it reads are complex."""
    results = [tuple(map(_cheaper, result.rails)) for result in program.results]
    rails = [rail for result in results for rail in result]
    nodes = [value for value in in_order(rails) if _signed(value)[1] is value]
    uses = Counter(_signed(x)[1] for x in (*rails, *(x for n in nodes for x in n.operands)))
    steps: list[Step] = []
    done: set[Node] = set()

    def terms(value: Node, sign: int, loop: Axes, summed: Axes, top: bool) -> Iterator[Term]:
        flip, inner = _signed(value)
        sign, axis = sign * flip, int(inner.detail)
        free = (top and inner is value) or (uses[inner] == 1 and inner not in rails)
        if free and inner.name == "*":
            (one, a), (other, b) = map(_signed, inner.operands)
            yield Term(sign * one * other, a, b, summed)
        elif free and inner.axes | {0, lane} == loop and inner.name in ("+", "-"):
            yield from terms(inner.operands[0], sign, loop, summed, False)
            sign = -sign if inner.name == "-" else sign
            yield from terms(inner.operands[1], sign, loop, summed, False)
        elif free and inner.axes | {0, lane} == loop and inner.name == "sum" and axis != lane:
            yield from terms(inner.operands[0], sign, loop | {axis}, summed | {axis}, False)
        else:
            yield Term(sign, inner, ONE, summed)

    def make(value: Node) -> None:
        if value in done:
            return
        step = Step(value.name, value.detail, (value,), value.axes, value.operands)
        if value.name == "load":
            number = program.reads.index(int(value.detail) // 2)
            first = 2 * program.reads[number]
            both = (leaf("load", first + rail, value.axes) for rail in range(1 + pairs[number]))
            step = step._replace(detail=number, values=tuple(both))
        elif value.name in ("+", "-", "*") or (value.name == "sum" and value.detail != lane):
            found = sorted(terms(value, 1, value.axes | {0, lane}, Axes(), True), key=_negative)
            factors = tuple(factor for term in found for factor in (term.a, term.b))
            step = step._replace(name="products", operands=factors, terms=tuple(found))
        for operand in step.operands:
            make(operand)
        done.update(step.values)
        steps.append(step)

    for number, (values, result) in enumerate(zip(results, program.results, strict=True)):
        for value in values:
            make(value)
        axes = Axes(axis for axis in result.dims if axis is not None)
        steps.append(Step("store", len(program.reads) + number, (), axes, values))
    return steps


def _negative(term: Term) -> bool:
    return term.sign < 0


def _signed(value: Node) -> tuple[int, Node]:
    if value.name == "-" and value.operands[0] is ZERO:
        sign, inner = _signed(value.operands[1])
        return -sign, inner
    return 1, value


@functools.cache
def _cheaper(value: Node) -> Node:
    """The same, with fewer divisions. A sum over the batch is left to the caller."""
    if not value.operands:
        return value
    operands = a, *_ = tuple(map(_cheaper, value.operands))
    if value.name == "detach" or (value.name == "sum" and not value.detail):
        return a
    if value.name == "sum":
        return _summed(a, int(value.detail))
    if value.name == "/" and operands[1].axes - _BATCH < value.axes - _BATCH:
        return a * (ONE / operands[1])
    return node(value.name, *operands)


def _summed(value: Node, axis: int) -> Node:
    """A factor that does not vary along the axis is taken out of the sum."""
    for varying, fixed in (value.operands, value.operands[::-1]) if value.name == "*" else ():
        if axis in varying.axes and axis not in fixed.axes:
            return _summed(varying, axis) * fixed
    return total(value, [axis])
