"""What a formula is given in place of a tensor, to learn what it does with it."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from ncma_torch.kernels.formula.expression import ONE, ZERO, Node, leaf, node, total

Dims = tuple[int | None, ...]


def _real_function(name: str) -> Callable[["Traced"], "Traced"]:
    def apply(value: "Traced") -> "Traced":
        assert not value.is_complex(), name
        return Traced(value.dims, node(name, value.i))

    return apply


@dataclass(frozen=True, eq=False)
class Traced:
    """``i + j q``, with a tensor's methods. ``dims`` numbers its axes; None has length 1."""

    dims: Dims
    i: Node
    q: Node = ZERO
    imaginary: bool = False

    @classmethod
    def array(cls, number: int, dims: Dims, imaginary: bool) -> "Traced":
        i, q = (leaf("load", 2 * number + rail, axes_of(dims)) for rail in range(2))
        return cls(dims, i, q if imaginary else ZERO, imaginary)

    @classmethod
    def __torch_function__(cls, function: Any, _: Any, arguments: Any, named: Any = None) -> Any:
        return getattr(_traced(arguments[0]), function.__name__)(*arguments[1:], **named or {})

    def is_complex(self) -> bool:
        return self.imaginary

    @property
    def rails(self) -> tuple[Node, ...]:
        return (self.i, self.q) if self.imaginary else (self.i,)

    @property
    def real(self) -> "Traced":
        return Traced(self.dims, self.i)

    @property
    def imag(self) -> "Traced":
        return Traced(self.dims, self.q)

    @property
    def shape(self) -> list["Traced"]:
        return [Traced((), ONE if axis is None else leaf("size", axis)) for axis in self.dims]

    def __getitem__(self, index: Any) -> "Traced":
        """Only for new axes."""
        index, dims = index if isinstance(index, tuple) else (index,), iter(self.dims)
        assert all(part in (None, ..., slice(None)) for part in index), index
        skipped = len(self.dims) - index.count(slice(None))
        taken = (
            [None] if part is None else itertools.islice(dims, skipped if part is ... else 1)
            for part in index
        )
        return replace(self, dims=(*itertools.chain.from_iterable(taken), *dims))

    def sum(self, places: int | tuple[int, ...], keepdim: bool = False) -> "Traced":
        chosen = {p % len(self.dims) for p in ([places] if isinstance(places, int) else places)}
        axes = axes_of(tuple(self.dims[place] for place in chosen))
        left = [(n, axis) for n, axis in enumerate(self.dims) if keepdim or n not in chosen]
        dims = tuple(None if n in chosen else axis for n, axis in left)
        q = total(self.q, axes) if self.imaginary else ZERO
        return Traced(dims, total(self.i, axes), q, self.imaginary)

    def mean(self, places: int | tuple[int, ...], keepdim: bool = False) -> "Traced":
        sizes = (self.shape[p] for p in ([places] if isinstance(places, int) else places))
        return self.sum(places, keepdim) / math.prod(sizes)

    def _with(self, other: "Traced", i: Node, q: Node) -> "Traced":
        pairs = list(itertools.zip_longest(self.dims[::-1], other.dims[::-1]))[::-1]
        assert all(a == b or None in (a, b) for a, b in pairs), "the axes' letters differ"
        dims = tuple(b if a is None else a for a, b in pairs)
        return Traced(dims, i, q, self.imaginary or other.imaginary)

    def __add__(self, other: Any) -> "Traced":
        b = _traced(other)
        return self._with(b, self.i + b.i, self.q + b.q)

    def __sub__(self, other: Any) -> "Traced":
        b = _traced(other)
        return self._with(b, self.i - b.i, self.q - b.q)

    def __mul__(self, other: Any) -> "Traced":
        b = _traced(other)
        return self._with(b, self.i * b.i - self.q * b.q, self.i * b.q + self.q * b.i)

    def __truediv__(self, other: Any) -> "Traced":
        b = _traced(other)
        assert not b.imaginary
        return self._with(b, self.i / b.i, self.q / b.i)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Traced":
        return replace(self, i=-self.i, q=-self.q)

    def __rsub__(self, other: float) -> "Traced":
        return _traced(other) - self

    def __rtruediv__(self, other: float) -> "Traced":
        return _traced(other) / self

    def complex(self, imag: "Traced") -> "Traced":
        return replace(self._with(imag, self.i, imag.i), imaginary=True)

    def expand_as(self, other: "Traced") -> "Traced":
        return replace(self, dims=(self + other).dims)

    def conj(self) -> "Traced":
        return replace(self, q=-self.q)

    def addcmul(self, a: "Traced", b: "Traced") -> "Traced":
        return self + a * b

    def square(self) -> "Traced":
        return self * self

    def silu(self, inplace: bool = False) -> "Traced":
        return self * self.sigmoid()

    def rsqrt(self) -> "Traced":
        return 1 / self.sqrt()

    def clamp(self, min: float | None = None, max: float | None = None) -> "Traced":
        value = self.i if min is None else node("if negative", self.i - min, min, self.i)
        value = value if max is None else node("if negative", -(value - max), max, value)
        return Traced(self.dims, value)

    exp, log, log1p, sqrt = map(_real_function, ("exp", "log", "log1p", "sqrt"))
    tanh, sigmoid, cos, sin = map(_real_function, ("tanh", "sigmoid", "cos", "sin"))
    detach = _real_function("detach")


def axes_of(dims: Dims) -> frozenset[int]:
    return frozenset(axis for axis in dims if axis is not None)


def _traced(value: Traced | complex) -> Traced:
    if isinstance(value, Traced):
        return value
    i, q = (leaf("constant", float(part)) for part in (value.real, value.imag))
    return Traced((), i, q, isinstance(value, complex))
