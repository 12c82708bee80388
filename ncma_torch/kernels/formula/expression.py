"""Real expressions over arrays that broadcast, and their derivatives in reverse mode."""

import functools
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass

Axes = frozenset[int]


@dataclass(frozen=True, eq=False)
class Node:
    """One operation. Equal ones are the same object, so none is worked out twice.

    Attributes:
        detail: a constant's value, an axis, or twice an array's number plus 1 for its Q rail.
        axes: those along which it varies.
    """

    name: str
    operands: tuple["Node", ...]
    detail: float
    axes: Axes

    def __add__(self, other: "Node | float") -> "Node":
        return other if self is ZERO and isinstance(other, Node) else _unless_zero("+", self, other)

    def __sub__(self, other: "Node | float") -> "Node":
        return _unless_zero("-", self, other)

    def __mul__(self, other: "Node | float") -> "Node":
        return ZERO if ZERO in (self, other) else node("*", self, other)

    def __truediv__(self, other: "Node | float") -> "Node":
        if self.name == "sum" and not (isinstance(other, Node) and other.axes):
            return total(self.operands[0] / other, [int(self.detail)])  # A mean ends with its sum.
        return ZERO if self is ZERO else node("/", self, other)

    def __neg__(self) -> "Node":
        return ZERO - self


_unique = functools.cache(Node)


def leaf(name: str, detail: float, axes: Iterable[int] = ()) -> Node:
    return _unique(name, (), detail, frozenset(axes))


def node(name: str, *operands: Node | float) -> Node:
    nodes = tuple(x if isinstance(x, Node) else leaf("constant", float(x)) for x in operands)
    return _unique(name, nodes, 0, frozenset().union(*(x.axes for x in nodes)))


def total(value: Node, axes: Iterable[int]) -> Node:
    for axis in sorted(axes):
        value = _unique("sum", (value,), axis, value.axes - {axis})
    return value


ZERO, ONE = leaf("constant", 0.0), leaf("constant", 1.0)


def _unless_zero(name: str, a: Node, b: Node | float) -> Node:
    return a if b is ZERO else node(name, a, b)


def summed_axes(value: Node) -> Axes:
    """Of the sums that it ends with."""
    return summed_axes(value.operands[0]) | {int(value.detail)} if value.name == "sum" else Axes()


def in_order(results: Iterable[Node], done: dict[Node, None] | None = None) -> dict[Node, None]:
    """All that ``results`` need, each after its operands and as late as can be."""
    done = {} if done is None else done
    for result in results:
        if result not in done:
            in_order(result.operands, done)[result] = None
    return done


# From a result's gradient g, the result y and its operands, to their gradients.
_PULLS: dict[str, Callable[..., tuple[Node, ...]]] = {
    "+": lambda g, y, a, b: (g, g),
    "-": lambda g, y, a, b: (g, -g),
    "*": lambda g, y, a, b: (g * b, g * a),
    "/": lambda g, y, a, b: (g / b, -(g / b * y)),
    "exp": lambda g, y, a: (g * y,),
    "log": lambda g, y, a: (g / a,),
    "log1p": lambda g, y, a: (g / (a + 1),),
    "sqrt": lambda g, y, a: (g / y * 0.5,),
    "tanh": lambda g, y, a: (g * (ONE - y * y),),
    "sigmoid": lambda g, y, a: (g * y * (ONE - y),),
    "cos": lambda g, y, a: (-(g * node("sin", a)),),
    "sin": lambda g, y, a: (g * node("cos", a),),
    "if negative": lambda g, y, test, a, b: (
        ZERO,
        node("if negative", test, g, 0),
        node("if negative", test, 0, g),
    ),
    "sum": lambda g, y, a: (g,),
    "detach": lambda g, y, a: (ZERO,),
}


def gradients(
    seeds: list[tuple[Node, Node, Axes]], arguments: list[tuple[Node, ...]], whole: Axes
) -> list[tuple[tuple[Node, ...], Axes]]:
    """Each argument's gradient, and the axes over whose blocks it has yet to be added up.

    A gradient is linear in those that it comes from, so a block's share of one can be passed on.

    Args:
        seeds: each result, its gradient, and its axes.
        arguments: the rails of each.
        whole: the axes that are not cut into blocks.
    """
    # For each node, its gradient's terms by the axes still to sum and those summed within blocks.
    terms: dict[Node, dict[tuple[Axes, Axes], Node]] = defaultdict(dict)

    def give(to: Node, term: Node, axes: Axes, shared: Axes) -> None:
        if term is not ZERO:
            key = axes - to.axes, shared
            terms[to][key] = terms[to].get(key, ZERO) + term

    def collect(*values: Node) -> tuple[tuple[Node, ...], Axes]:
        shared = Axes().union(*(axes | more for v in values for axes, more in terms[v])) - whole
        sums = dict.fromkeys(values, ZERO)
        for value in values:
            for (axes, more), term in terms[value].items():
                for axis in sorted(shared - axes - more):  # All blocks have it: count it once.
                    term = node("if negative", -leaf("block", axis), 0, term)
                sums[value] += total(term, axes)
        return tuple(sums.values()), shared

    for result, gradient, axes in seeds:
        give(result, gradient, axes, Axes())
    for value in reversed(in_order(seed[0] for seed in seeds)):
        if value.operands and terms[value]:
            (gradient,), shared = collect(value)
            axes = value.axes | ({int(value.detail)} if value.name == "sum" else set())
            pulled = _PULLS[value.name](gradient, value, *value.operands)
            for operand, term in zip(value.operands, pulled, strict=True):
                give(operand, term, axes, shared)
    return [collect(*rails) for rails in arguments]
