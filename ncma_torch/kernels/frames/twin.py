"""Lets a twin that conjugates run inside an operator."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from ncma_torch._torch_internals import DispatchKey, set_key_excluded

Arguments = ParamSpec("Arguments")
Results = TypeVar("Results")


def conjugating(twin: Callable[Arguments, Results]) -> Callable[Arguments, Results]:
    """``conj()`` only sets a flag, and a dispatch mode runs operators with such flags ignored.

    So under a FLOP counter, say, the results would be wrong without any error.
    """

    @functools.wraps(twin)
    def run(*arguments: Arguments.args, **named: Arguments.kwargs) -> Results:
        with (
            set_key_excluded(DispatchKey.Conjugate, False),
            set_key_excluded(DispatchKey.Negative, False),
        ):
            return twin(*arguments, **named)

    return run
