"""The one error that bad input raises."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """An argument, option or file is wrong. The message names it, its value and the remedy.

    It is a ``ValueError``.

    Examples:
        >>> import ncma_torch as nt
        >>> try:
        ...     nt.zadoff_chu(256)
        ... except nt.InputError as error:
        ...     print(error)
        length must be odd, such as 257 or 839, got 256
    """


def unknown_choice(what: str, value: object, choices: Iterable[str]) -> InputError:
    """The error for a name outside a fixed set, with the nearest right one."""
    choices = list(choices)
    nearest = difflib.get_close_matches(str(value)[:200].lower(), choices, n=1)
    hint = f"did you mean {nearest[0]!r}? " if nearest else ""
    return InputError(f"unknown {what} {value!r:.200}: {hint}(choose from {', '.join(choices)})")


def printable(text: object) -> str:
    """Users' text, in which nothing can act on a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))
