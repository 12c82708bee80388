"""Runs a formula or its gradient natively, for single-precision CPU tensors."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor

from ncma_torch._torch_internals import count_dispatch_modes
from ncma_torch.kernels import native
from ncma_torch.kernels.formula import program, reference
from ncma_torch.kernels.formula.plan import make_plan
from ncma_torch.kernels.formula.program import Launch


def serves() -> bool:
    """Whatever watches torch's operations gets the twin."""
    return not count_dispatch_modes() and native.active_kernels() != native.PLAIN


def formula(first: Tensor, others: Sequence[Tensor], *rest: Any) -> list[Tensor]:
    found = _run(program.of_call([first, *others], *rest))
    return found or reference.evaluate(first, list(others), *rest)


def formula_backward(first: Tensor, others: Sequence[Tensor], *rest: Any) -> list[Tensor]:
    found = serves() and _run(program.of_gradient([first, *others], *rest))
    return found or reference.pull(first, list(others), *rest)


def _run(launch: Launch | None) -> list[Tensor] | None:
    if launch is None:
        return None
    steps, sizes, tensors, kinds = launch
    if (plan := make_plan(steps, sizes[1:], kinds)) is None:
        return None
    slots, empty = sizes[0], tensors[0].new_empty
    made = [empty([size or slots for size in shape], dtype=dtype) for shape, dtype in plan.results]
    arrays = [tensors[number] for number in steps.reads] + made
    native.call("formula", slots * plan.work, slots, *plan.tables, *arrays)
    pairs = zip(made, steps.results, strict=True)
    return [values.sum(0) if 0 in result.shared else values for values, result in pairs]
