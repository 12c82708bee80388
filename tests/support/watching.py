"""Seeing what a module is given and returns, also deep inside a job."""

import inspect
from contextlib import contextmanager
from types import SimpleNamespace

from torch.nn.modules.module import register_module_forward_hook

from ncma_torch._batch import Batch


@contextmanager
def calls_of(kind):
    """Lists each call of any module of this class, with its arguments by name and its output."""
    calls = []

    def note(module, arguments, keywords, output):
        if isinstance(module, kind):
            given = inspect.signature(module.forward).bind(*arguments, **keywords).arguments
            seen = {name: _copy(value) for name, value in given.items()}
            calls.append(SimpleNamespace(**seen, output=_copy(output)))

    with register_module_forward_hook(note, with_kwargs=True):
        yield calls


def _copy(value):
    """Callers go on to work in place."""
    if isinstance(value, Batch):
        return value.map(lambda t: t.clone())
    return value.clone() if hasattr(value, "clone") else value
