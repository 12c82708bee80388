"""From a function of complex tensors and our operators to a program of simple, real operations."""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from ncma_torch._torch_internals import as_if_exporting
from ncma_torch.experiments.exporting import complex_rules, matrices, real_rules
from ncma_torch.experiments.exporting.complex_rules import Rails, is_complex
from ncma_torch.experiments.exporting.program import Program, Step, Unexportable, aten, leaves
from ncma_torch.experiments.exporting.recording import record

PASSES = 5  # Batches that `lowered` records.

# ONNX has these, and torch's decompositions of them are longer.
_KEPT = aten.stack, aten.transpose, aten.tril, aten.triu, aten.silu, aten.squeeze, aten.all


def lowered(
    function: Callable[..., Tensor],
    batches: Sequence[Sequence[Tensor]],
    advance: Callable[[], None] = lambda: None,
) -> Program:
    """``function`` takes real tensors and gives one. The other arguments are as for ``record``."""
    # oneDNN's recurrent layers are operations that no other runtime has.
    with as_if_exporting(), torch.backends.mkldnn.flags(enabled=False, allow_tf32=None):
        # A first call fills the caches of tables, so that the next two are alike.
        record(function, [batches[0]], _as_written, advance)
        program = record(function, batches, _as_written, advance)
    for step in program.steps():
        _shorten(step)
    return record(lambda *inputs: program.run(inputs, _on_rails), batches, _simply, advance)


@functools.cache
def _decompositions() -> Any:
    return torch.export.default_decompositions()


def _decomposed(op: Any, *args: Any, **kwargs: Any) -> Any:
    table = _decompositions()
    return table[op](*args, **kwargs) if op in table else NotImplemented


def _as_written(op: Any, *args: Any, **kwargs: Any) -> Any:
    """Views come one at a time, and a complex operation that has no rule by those that have."""
    name = op.overloadpacket
    if name is aten.unbind:
        axis = args[1] if len(args) > 1 else 0
        return [args[0].select(axis, place) for place in range(args[0].shape[axis])]
    if name in (aten.split, aten.split_with_sizes, aten.unsafe_split):
        whole, sizes, axis = args[0], args[1], args[2] if len(args) > 2 else 0
        length = whole.shape[axis]
        starts = range(0, length, sizes) if isinstance(sizes, int) else _starts(sizes)
        return [
            aten.slice(whole, axis, *span)
            for span in zip(starts, [*starts[1:], length], strict=True)
        ]
    imaginary = any(torch.is_tensor(arg) and arg.is_complex() for arg in leaves(args))
    if not imaginary or name in complex_rules.RULES or name in matrices.RULES or op.is_view:
        return NotImplemented
    if name is aten.addcmul:
        product = args[1] * args[2]
        return args[0] + (product * kwargs["value"] if "value" in kwargs else product)
    if name is aten.addmm and not kwargs:
        return args[0] + args[1] @ args[2]
    if name is aten.linalg_vector_norm:
        return op(args[0].abs(), *args[1:], **kwargs)
    return NotImplemented if name is aten._unsafe_view else _decomposed(op, *args, **kwargs)


def _starts(sizes: list[int]) -> list[int]:
    return [sum(sizes[:place]) for place in range(len(sizes))]


def _shorten(step: Step) -> None:
    """Two steps of which the second undoes much of the first."""
    source: Any = step.args[0] if step.args else None
    if step.op is aten.select.int and source.op is aten.view_as_real.default:
        if step.args[1] in (-1, len(step.shape)):
            step.op, step.args = getattr, (source.args[0], ("real", "imag")[step.args[2]])
    elif step.op is aten.cholesky_inverse.default and source.op is operator.getitem:
        factor = source.args[0]
        if factor.op is aten.linalg_cholesky_ex.default and not (factor.kwargs or step.args[1:]):
            step.op, step.args = matrices.positive_inverse, factor.args


def _on_rails(step: Step, *args: Any, **kwargs: Any) -> Any:
    if step.op is None:
        value = step.value
        return Rails(value.real.clone(), value.imag.clone()) if value.is_complex() else value
    if (name := getattr(step.op, "overloadpacket", None)) is None:
        if (result := step.op(*args)) is None:
            raise Unexportable(f"uses more than the first result of {step.args[0]}")
        return result
    if step.op.namespace != "aten":
        raise Unexportable(f"calls the operator {step}, which plain PyTorch does not have")
    imaginary = any(map(is_complex, leaves(args))) or (step.dtype and step.dtype.is_complex)
    try:
        if name in matrices.RULES:
            return matrices.RULES[name](*args, **kwargs)
        if not imaginary:
            return step.op(*args, **kwargs)
        if name in complex_rules.RULES:
            return complex_rules.RULES[name](step.op, *args, **kwargs)
    except (NotImplementedError, TypeError):
        raise Unexportable(f"calls {step} in a form that is not supported") from None
    raise Unexportable(f"calls {step} on complex values; write that with .real and .imag")


def _simply(op: Any, *args: Any, **kwargs: Any) -> Any:
    name = op.overloadpacket
    result = real_rules.promoted(op, *args, **kwargs)
    if result is NotImplemented and name in real_rules.RULES:
        return real_rules.RULES[name](*args, **kwargs)
    if result is NotImplemented and name not in _KEPT:
        return _decomposed(op, *args, **kwargs)
    return result
