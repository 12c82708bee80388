"""Turns writes in place, also those through views, into steps that give new tensors."""

from collections.abc import Callable
from dataclasses import replace

from ncma_torch.experiments.exporting.program import Step, Unexportable, aten

Add = Callable[[Step], Step]

_SCATTERS = {
    aten.slice.Tensor: aten.slice_scatter.default,
    aten.select.int: aten.select_scatter.default,
    aten.diagonal.default: aten.diagonal_scatter.default,
}
_INVERSES = {
    aten.view_as_real.default: aten.view_as_complex.default,
    aten.view_as_complex.default: aten.view_as_real.default,
    aten.transpose.int: aten.transpose.int,
    aten.t.default: aten.t.default,
}


class Alias:
    """What a tensor holds now. A view has a ``parent``, of which it may show the ``same``."""

    def __init__(self, step: Step, parent: "Alias | None" = None, same: bool = False) -> None:
        self._step, self._parent, self._same = step, parent, same

    def read(self, add: Add) -> Step:
        if self._parent is None:
            return self._step
        whole = self._parent.read(add)
        if self._same:
            return whole
        if whole is not self._step.args[0]:
            self._step = add(replace(self._step, args=(whole, *self._step.args[1:])))
        return self._step

    def write(self, new: Step, add: Add) -> None:
        if self._parent is None:
            self._step = new
        else:
            self._parent.write(new if self._same else add(_put(self.read(add), new)), add)


def _put(view: Step, new: Step) -> Step:
    """What ``view`` is a view of, once that holds ``new``."""
    whole, *rest = view.args
    if view.op in _SCATTERS:
        op, args = _SCATTERS[view.op], (whole, new, *rest)
    elif view.op in _INVERSES:
        op, args = _INVERSES[view.op], (new, *rest)
    elif view.op is aten.permute.default:
        axes = [axis % len(whole.shape) for axis in rest[0]]
        op, args = view.op, (new, [axes.index(axis) for axis in range(len(axes))])
    elif view.op.overloadpacket in (aten.reshape, aten.squeeze, aten.unsqueeze, aten.expand):
        op, args = aten.reshape.default, (new, whole.shape)
    else:
        raise Unexportable(f"writes into a view made by {view}; clone it first")
    return Step(op, args, whole.shape, whole.dtype, origin=view.origin)
