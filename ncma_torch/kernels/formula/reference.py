"""Formulas as they are written, which is in plain torch, and their gradients by autograd."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ncma_torch._precision import own_precision
from ncma_torch.kernels.derivatives import with_autograd
from ncma_torch.kernels.frames.twin import conjugating


class Formula(NamedTuple):
    """``axes`` numbers those of each tensor that ``function`` takes."""

    function: Callable[..., Any]
    axes: tuple[tuple[int, ...], ...]


FORMULAS: dict[str, Formula] = {}


def as_tuple(results: Any) -> tuple[Any, ...]:
    return results if isinstance(results, tuple) else (results,)


@conjugating
def evaluate(first: Tensor, others: list[Tensor], name: str, settings: list[float]) -> list[Tensor]:
    with own_precision(first.device):
        results = as_tuple(FORMULAS[name].function(first, *others, *settings))
    return [result.resolve_conj().contiguous() for result in results]


@conjugating
def pull(
    first: Tensor,
    others: list[Tensor],
    name: str,
    settings: list[float],
    grads: Sequence[Tensor | None],
    wanted: Sequence[bool],
) -> list[Tensor]:
    """The gradients of the ``wanted`` tensors."""
    with with_autograd():
        pairs = zip((first, *others), wanted, strict=True)
        tensors = [tensor.detach().requires_grad_(needed) for tensor, needed in pairs]
        found = differentiate(tensors, name, settings, grads, wanted, again=False)
    return [gradient.detach().resolve_conj().contiguous() for gradient in found]


def differentiate(
    tensors: Sequence[Tensor],
    name: str,
    settings: list[float],
    grads: Sequence[Tensor | None],
    wanted: Sequence[bool],
    again: bool,
) -> tuple[Tensor, ...]:
    """With ``again``, the gradients can be differentiated in turn."""
    first, *others = tensors = [tensor.view_as(tensor) for tensor in tensors]  # Some may be one.
    results = zip(evaluate(first, others, name, settings), grads, strict=True)
    pairs = [(result, g) for result, g in results if g is not None and result.requires_grad]
    inputs = [tensor for tensor, needed in zip(tensors, wanted, strict=True) if needed]
    outputs, outer = [result for result, _ in pairs], [g for _, g in pairs]
    return torch.autograd.grad(outputs, inputs, outer, create_graph=again, materialize_grads=True)
