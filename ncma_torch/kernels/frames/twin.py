"""Lets a twin that conjugates run inside an operator."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from torch._C import DispatchKey, _SetExcludeDispatchKeyGuard

Arguments = ParamSpec("Arguments")
Results = TypeVar("Results")


def conjugating(twin: Callable[Arguments, Results]) -> Callable[Arguments, Results]:
    """``conj()`` only sets a flag, and a dispatch mode runs operators with such flags ignored.

    So under a FLOP counter, say, the results would be wrong without any error.
    """

    @functools.wraps(twin)
    def run(*arguments: Arguments.args, **named: Arguments.kwargs) -> Results:
        with (
            _SetExcludeDispatchKeyGuard(DispatchKey.Conjugate, False),
            _SetExcludeDispatchKeyGuard(DispatchKey.Negative, False),
        ):
            return twin(*arguments, **named)

    return run
