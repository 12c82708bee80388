"""Notes what a function does to its tensors, by running it on two sizes of batch.

``torch.export`` takes milliseconds for each operation and pass, which comes to many minutes for a
grid demapper. It also fixes the batch size wherever a model calls ``len``.
"""

import operator
import os
import sys
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils.weak import WeakTensorKeyDictionary

from ncma_torch._torch_internals import DispatchMode
from ncma_torch.experiments.exporting.aliases import Alias
from ncma_torch.experiments.exporting.program import (
    Program,
    Step,
    Unexportable,
    aten,
    for_any_batch,
    leaves,
    mapped,
)
from ncma_torch.kernels.derivatives import TWINS
from ncma_torch.kernels.frames.twin import conjugating

# Takes an operation and its arguments. Gives its result by other operations, or NotImplemented.
Rewrite = Callable[..., Any]

_SAME = aten.alias, aten.detach, aten.lift_fresh, aten.clone, aten.lift_fresh_copy
_FILLS = {
    getattr(aten, form.format(name)): value
    for name, value in {"empty": 0, "zeros": 0, "ones": 1, "full": None}.items()
    for form in ("{}", "new_{}", "{}_like")
}
_READS = Tensor.numpy, Tensor.tolist, Tensor.__array__, Tensor.__dlpack__
_LIBRARIES = os.path.dirname(torch.__file__) + os.sep, os.path.dirname(__file__) + os.sep
_BY_VALUE = "; a file cannot branch on values or size a tensor by them, so use torch.where"


def record(
    function: Callable[..., Tensor],
    batches: Sequence[Sequence[Tensor]],
    rewrite: Rewrite,
    advance: Callable[[], None],
) -> Program:
    """The second of two ``batches`` of arguments has one more slot, and other values.

    ``advance`` is called after each.
    """
    programs = []
    for batch in batches:
        inputs = [tensor.clone() for tensor in batch]
        recorder = _Recorder(inputs, rewrite)
        with _Twins(recorder), recorder:
            output = function(*inputs)
        programs.append(Program(recorder.inputs, recorder.step_of(output)))
        advance()
    return for_any_batch(programs[0], programs[-1], len(batches[0][0]))


def _origin() -> str:
    frame: Any = sys._getframe(1)
    while frame.f_code.co_filename.startswith(_LIBRARIES) or frame.f_code.co_name == "run":
        if frame.f_code is record.__code__:
            return ""
        frame = frame.f_back
    code = frame.f_code
    return f" in {code.co_qualname} ({os.path.basename(code.co_filename)}, line {frame.f_lineno})"


class _Twins(TorchFunctionMode):
    """Runs the package's operators in plain torch, and sees values leave torch."""

    def __init__(self, recorder: "_Recorder") -> None:
        super().__init__()
        self._recorder = recorder

    def __torch_function__(self, op: Any, _: Any, args: Any = (), kwargs: Any = None) -> Any:
        if op in _READS and self._recorder.step_of(args[0]) in self._recorder.live:
            raise Unexportable(f"calls {op.__name__}{_origin()}; stay within torch")
        if op in TWINS:
            with self:
                return TWINS[op](*args)
        return op(*args, **kwargs or {})


class _Recorder(DispatchMode):
    """``live`` are the steps that depend on the inputs' values."""

    def __init__(self, inputs: Sequence[Tensor], rewrite: Rewrite) -> None:
        super().__init__()
        self.inputs = [Step(None, (), *_kind(tensor)) for tensor in inputs]
        self.live, self._rewrite = set(self.inputs), rewrite
        self._aliases = WeakTensorKeyDictionary(zip(inputs, map(Alias, self.inputs), strict=True))

    def step_of(self, value: Any) -> Any:
        return self._alias(value).read(self._add) if isinstance(value, Tensor) else value

    def _alias(self, tensor: Tensor) -> Alias:
        if (alias := self._aliases.get(tensor)) is None:
            constant = Step(None, (), *_kind(tensor), value=tensor.clone(), origin=_origin())
            alias = self._aliases[tensor] = Alias(constant)
        return alias

    def _add(self, step: Step) -> Step:
        if not self.live.isdisjoint(step.parents()):
            self.live.add(step)
        return step

    @conjugating
    def __torch_dispatch__(self, op: Any, _: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs, name = kwargs or {}, op.overloadpacket
        if op._schema.is_mutable:
            return self._write(op, args, kwargs)
        if name not in _SAME and name not in _FILLS:
            with self:
                if (result := op.decompose(*args, **kwargs)) is NotImplemented:
                    result = self._rewrite(op, *args, **kwargs)
            if result is not NotImplemented:
                return result
        result = op(*args, **kwargs)
        if name in _FILLS:
            value = result.new_full((), args[-1] if _FILLS[name] is None else _FILLS[name])
            filled = self.step_of(value), result.shape
            self._aliases[result] = Alias(Step(aten.expand.default, filled, *_kind(result)))
        elif name in _SAME:
            parent = self._alias(args[0]) if op.is_view else None
            self._aliases[result] = Alias(self.step_of(args[0]), parent, same=True)
        elif result is not None:
            self._note(op, args, kwargs, result)
        return result

    def _note(self, op: Any, args: Any, kwargs: Any, result: Any) -> None:
        parent = self._alias(args[0]) if op.is_view else None
        if op in (aten.view.default, aten._unsafe_view.default):
            op = aten.reshape.default  # It suits any strides.
        steps, named = mapped(self.step_of, (args, kwargs))
        step = self._add(Step(op, steps, *_kind(result), named, origin=_origin()))
        if step in self.live and _reads_values(step):
            raise Unexportable(f"reads values with {step}{_BY_VALUE}")
        if torch.Tag.nondeterministic_seeded in op.tags and "attention" not in op.name():
            raise Unexportable(f"draws random numbers with {step}; do so only in training")
        if isinstance(result, Tensor):
            self._aliases[result] = Alias(step, parent)
        elif isinstance(result, list | tuple):
            for place, part in enumerate(result):
                if isinstance(part, Tensor):
                    item = self._add(Step(operator.getitem, (step, place), *_kind(part)))
                    self._aliases[part] = Alias(item, parent)

    def _write(self, op: Any, args: Any, kwargs: Any) -> Any:
        name = op.overloadpacket.__name__
        pure = getattr(aten, name.removesuffix("_"), None)
        if not name.endswith("_") or pure is None:
            raise Unexportable(f"writes in place with {op}{_origin()}; use its result instead")
        target = args[0]
        with self:
            if pure is aten.copy:
                new = args[1].to(target.dtype).expand(target.shape)
            else:
                new = pure(*args, **kwargs).to(target.dtype)
        if torch.Tag.inplace_view in op.tags:
            self._aliases[target] = self._alias(new)
            return op(*args, **kwargs)
        self._alias(target).write(self.step_of(new), self._add)
        return target.copy_(new)


def _kind(result: Any) -> tuple[tuple[Any, ...], torch.dtype | None]:
    if isinstance(result, Tensor):
        return tuple(result.shape), result.dtype
    return tuple(map(_kind, result)) if isinstance(result, list | tuple) else (), None


def _reads_values(step: Step) -> bool:
    if step.op is aten.index.Tensor:
        return any(index and index.dtype == torch.bool for index in leaves(step.args[1]))
    tags = torch.Tag.data_dependent_output, torch.Tag.dynamic_output_shape
    return any(tag in step.op.tags for tag in tags)
