"""A list of torch's operations, none of which writes in place, for any number of slots."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor

aten = torch.ops.aten


class Unexportable(Exception):
    """Says what the model does that no file can hold."""


@dataclass(frozen=True)
class Size:
    """A whole number that grows with the batch."""

    each: int
    more: int

    def at(self, slots: Any) -> Any:
        return self.each * slots + self.more


@dataclass(eq=False)
class Step:
    """An operation on earlier steps. Without ``op`` it is a constant ``value``, or else an input.

    One with several results has no dtype, and their shapes and dtypes as its ``shape``.
    """

    op: Any
    args: tuple[Any, ...]
    shape: tuple[Any, ...]
    dtype: torch.dtype | None
    kwargs: dict[str, Any] = field(default_factory=dict)
    value: Any = None
    origin: str = ""

    def parts(self) -> Iterator[Any]:
        return leaves((self.args, *self.kwargs.values()))

    def parents(self) -> list["Step"]:
        return [part for part in self.parts() if isinstance(part, Step)]

    def __str__(self) -> str:
        return f"{getattr(self.op, 'overloadpacket', 'a tensor')}{self.origin}"


def leaves(nested: Sequence[Any]) -> Iterator[Any]:
    for each in nested:
        if isinstance(each, list | tuple):
            yield from leaves(each)
        else:
            yield each


def mapped(function: Callable[[Any], Any], nested: Any) -> Any:
    if isinstance(nested, list | tuple):
        return (list if isinstance(nested, list) else tuple)(mapped(function, n) for n in nested)
    if isinstance(nested, dict):
        return {name: mapped(function, each) for name, each in nested.items()}
    return function(nested)


@dataclass
class Program:
    inputs: list[Step]
    output: Step

    def steps(self) -> list[Step]:
        """Those that the output needs, each after its own."""
        done: dict[Step, None] = {}
        waiting = [self.output]
        while waiting:
            if needed := [step for step in waiting[-1].parents() if step not in done]:
                waiting += reversed(needed)
            else:
                done[waiting.pop()] = None
        return list(done)

    def run(self, inputs: Sequence[Tensor], apply: Callable[..., Any]) -> Any:
        """``apply`` takes each step but the inputs, and the values of its arguments."""
        steps, values = self.steps(), dict(zip(self.inputs, inputs, strict=True))
        last = {parent: step for step in steps for parent in step.parents()}

        def value(part: Any) -> Any:
            if isinstance(part, Size):
                return part.at(len(inputs[0]))
            return values[part] if isinstance(part, Step) else part

        for step in steps:
            if step not in values:
                values[step] = apply(step, *mapped(value, step.args), **mapped(value, step.kwargs))
            for parent in step.parents():
                if last[parent] is step:
                    values.pop(parent, None)
        return values[self.output]


def for_any_batch(first: Program, second: Program, slots: int) -> Program:
    """From the programs for so many slots and for one more, with each value worked out once."""

    def merged(a: Any, b: Any) -> Any:
        if isinstance(a, list | tuple) and len(a) == len(b):
            return tuple(map(merged, a, b))
        if isinstance(a, Step):
            return found[a]
        if type(a) is type(b) is int and a != b:
            return Size(b - a, a - (b - a) * slots)
        if a != b and (a == a or b == b):
            raise Unexportable(f"gives {step} numbers that change from batch to batch")
        return a

    found: dict[Step, Step] = {}
    known: dict[Any, Step] = {}
    lists = ([*program.inputs, *program.steps(), None] for program in (first, second))
    for step, other in zip(*lists, strict=False):
        if step is None or other is None or step.op != other.op:
            if step is other:
                break
            raise Unexportable(f"takes other steps for another number of slots, at {step or other}")
        if step in found:
            continue
        kwargs = {name: merged(each, other.kwargs[name]) for name, each in step.kwargs.items()}
        sizes = merged(step.args, other.args), merged(step.shape, other.shape)
        new = Step(step.op, *sizes, step.dtype, kwargs, step.value, step.origin)
        if step.value is not None and _key(step) != _key(other):
            raise Unexportable(f"makes {step} outside torch, or changes it from call to call")
        new = _simpler(new)
        found[step] = known.setdefault(_key(new), new)
    return Program([found[step] for step in first.inputs], found[first.output])


def _key(step: Step) -> Any:
    """Equal for steps that give the same."""
    if isinstance(step.value, Tensor):
        dense = step.value.flatten().clone(memory_format=torch.contiguous_format)
        return step.shape, step.dtype, hashlib.sha256(dense.view(torch.uint8).numpy().data).digest()
    if step.op is None:
        return step
    return step.op, step.args, step.dtype, tuple(step.kwargs.items())


def _simpler(step: Step) -> Step:
    if step.op is None:
        return step
    if not any(
        isinstance(p, Size) or (isinstance(p, Step) and p.value is None) for p in step.parts()
    ):
        args, kwargs = mapped(
            lambda p: p.value if isinstance(p, Step) else p, (step.args, step.kwargs)
        )
        value = step.op(*args, **kwargs)
        if isinstance(value, Tensor):
            value = value.resolve_conj().resolve_neg().contiguous()
        return Step(None, (), step.shape, step.dtype, value=value)
    if step.op not in (aten.reshape.default, aten.expand.default, aten.slice.Tensor):
        return step
    source = step.args[0]
    if step.op is source.op is aten.reshape.default:
        source = source.args[0]
    if source.shape == step.shape:
        return source
    # A size that can be left for the runtime to find spares the file the steps that work it out.
    if step.op is aten.reshape.default:
        alone = sum(isinstance(n, Size) for n in step.shape) == 1 and 0 not in step.shape
        step.args = source, tuple(-1 if alone and isinstance(n, Size) else n for n in step.shape)
    elif step.op is aten.expand.default:
        before = (None,) * (len(step.shape) - len(source.shape)) + source.shape
        step.args = (
            source,
            tuple(-1 if a == b else a for a, b in zip(step.shape, before, strict=True)),
        )
    return step
