"""Linear algebra, of which ONNX has none, as products and sums in a fixed number of steps.

A complex matrix stands as a real one, with a block ``[[re, -im], [im, re]]`` for each entry.
Products, inverses and Cholesky factors keep that form.
"""

import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from ncma_torch.experiments.exporting.complex_rules import Rails
from ncma_torch.experiments.exporting.program import aten


def _on_blocks(function: Callable[..., Tensor], *matrices: Any) -> Any:
    """``function`` of real matrices with one batch axis, for real or complex ones with any."""
    if imaginary := isinstance(matrices[0], Rails):
        rows = ([(m.real, -m.imag), (m.imag, m.real)] for m in matrices)
        blocks = (torch.stack([torch.stack(row, -1) for row in two], -3) for two in rows)
        matrices = tuple(block.flatten(-2).flatten(-3, -2) for block in blocks)
    batch = torch.broadcast_shapes(*(m.shape[:-2] for m in matrices))
    result = function(*(m.expand(*batch, -1, -1).reshape(-1, *m.shape[-2:]) for m in matrices))
    result = result.reshape(*batch, *result.shape[1:])
    return Rails(result[..., ::2, ::2], result[..., 1::2, ::2]) if imaginary else result


def _eye(like: Tensor) -> Tensor:
    return torch.eye(like.shape[-1], dtype=like.dtype)


def positive_inverse(matrix: Any) -> Any:
    """Gauss-Jordan elimination in place. A positive definite matrix needs no pivoting."""
    width = 2 if isinstance(matrix, Rails) else 1  # A block on the diagonal is a real number's.

    def inverse(a: Tensor) -> Tensor:
        scale, eye = a.diagonal(0, 1, 2).rsqrt(), _eye(a)
        scale = scale[:, None] * scale[..., None]
        a = a * scale  # With no pivot above 1, nothing cancels below.
        for k in range(0, a.shape[-1], width):
            own = slice(k, k + width)
            row = a[:, own]
            column = (a[..., own] - eye[:, own]) / row[:, :1, k : k + 1]
            a = a - torch.bmm(column, row + eye[own])
        return a * scale

    return _on_blocks(inverse, matrix)


def _cholesky(a: Tensor) -> Tensor:
    columns = []
    for k in range(a.shape[-1]):
        column = a[..., k : k + 1]
        columns.append(column := column * column[:, k : k + 1].rsqrt())
        a = a - column * column.mT
    return torch.cat(columns, -1).tril()


def _substitute(lower: Tensor, b: Tensor) -> Tensor:
    """Forward substitution. Only what lies on and below the diagonal counts."""
    diagonal = lower.diagonal(0, 1, 2)[..., None]
    below, b = lower.tril(-1) / diagonal, b / diagonal
    for k in range(lower.shape[-1] - 1):
        b = b - below[..., k : k + 1] * b[:, k : k + 1]
    return b


def _eliminate(a: Tensor, b: Tensor) -> Tensor:
    """Gauss-Jordan elimination with partial pivoting, in which no row is moved."""
    size, both = a.shape[-1], torch.cat([a, b], -1)
    free, pivots = torch.ones_like(a[..., :1]), []
    for k in range(size):
        column = both[..., k : k + 1]
        place = (column.abs() * free).argmax(1, keepdim=True)
        chosen = torch.arange(size)[:, None] == place
        row = both.gather(1, place.expand(-1, 1, both.shape[-1]))
        row = row / row[..., k : k + 1]
        both, free = torch.where(chosen, row, both - column * row), free * ~chosen
        pivots.append(place)
    return both[..., size:].gather(1, torch.cat(pivots, 1).expand(-1, -1, b.shape[-1]))


def _eigh(matrix: Any, triangle: str = "L", *_: Any) -> tuple[Tensor, Tensor]:
    """Jacobi's method. Each step turns disjoint pairs of axes, which meet as in a round robin."""
    if isinstance(matrix, Rails):
        raise NotImplementedError
    size = matrix.shape[-1]
    a = (matrix if triangle == "L" else matrix.mT).reshape(-1, size, size)
    a, eye, own, odd = a.tril() + a.tril(-1).mT, _eye(a), torch.arange(size), size | 1
    vectors, steps = eye.expand_as(a), []
    for number in range(odd):
        other = (number - own) % odd
        other = other.where(other < size, own)
        between = torch.minimum(own, other) * size + torch.maximum(own, other)
        nudge = 1e-30 * torch.where(other < own, -1, 1).to(a.dtype)  # Opposite turns in a tie.
        steps.append((between, other * (size + 1), nudge, 0.5 * (other != own), eye[other]))
    for between, partner, nudge, half, swap in steps * (math.ceil(math.log2(size)) + 2):
        flat = a.reshape(-1, size * size, 1)
        gap = flat.index_select(1, partner) - flat.index_select(1, own * (size + 1))
        angle = (2 * flat.index_select(1, between) / (gap + nudge[:, None])).atan() * half[:, None]
        turn = eye * angle.cos() + swap * angle.sin()
        a, vectors = torch.bmm(turn.mT, torch.bmm(a, turn)), torch.bmm(vectors, turn)
    values, order = a.diagonal(0, 1, 2).topk(size, largest=False)
    vectors = vectors.gather(2, order[:, None].expand_as(vectors))
    return values.reshape(matrix.shape[:-1]), vectors.reshape(matrix.shape)


def _factor(matrix: Any, upper: bool = False, **_: Any) -> tuple[Any, None]:
    return _on_blocks(lambda a: _cholesky(a.mT).mT if upper else _cholesky(a), matrix), None


def _from_factor(root: Any, upper: bool = False) -> Any:
    return positive_inverse(_on_blocks(lambda a: a.mT @ a if upper else a @ a.mT, root))


def _triangular(a: Any, b: Any, upper: bool, left: bool = True, unitriangular: bool = False) -> Any:
    if not left or unitriangular:
        raise NotImplementedError
    if isinstance(a, Rails):  # A complex diagonal makes the blocks reach past the real one.
        keep = torch.triu if upper else torch.tril
        return _on_blocks(_eliminate, Rails(keep(a.real), keep(a.imag)), b)
    return _on_blocks(_eliminate, a.triu(), b) if upper else _on_blocks(_substitute, a, b)


def _solve(a: Any, b: Any, left: bool = True, **_: Any) -> tuple[Any, ...]:
    if not left:
        raise NotImplementedError
    if b.real.ndim != 1 and b.real.shape != a.real.shape[:-1]:
        return _on_blocks(_eliminate, a, b), None, None, None
    if isinstance(b, Rails):
        x = _on_blocks(_eliminate, a, Rails(b.real[..., None], b.imag[..., None]))
        return Rails(x.real[..., 0], x.imag[..., 0]), None, None, None
    return _on_blocks(_eliminate, a, b[..., None])[..., 0], None, None, None


def _inverse(matrix: Any, **_: Any) -> tuple[Any, None]:
    return _on_blocks(lambda a: _eliminate(a, _eye(a).expand_as(a)), matrix), None


# None stands for a result that only LAPACK has.
RULES: dict[Any, Callable[..., Any]] = {
    aten.linalg_cholesky_ex: _factor,
    aten.cholesky_inverse: _from_factor,
    aten.linalg_solve_triangular: _triangular,
    aten._linalg_solve_ex: _solve,
    aten.linalg_inv_ex: _inverse,
    aten._linalg_eigh: _eigh,
}
