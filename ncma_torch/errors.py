"""The one error that bad input raises, and those of a job that cannot go on."""

import contextlib
import difflib
import errno
from collections.abc import Iterable, Iterator

FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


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


class WriteError(InputError, OSError):
    """A file that the message names could not be written, as on a full disk."""


class RankLost(KeyboardInterrupt):
    """Another rank of a shared job has ended. This one keeps its work, as it does after Ctrl-C."""


@contextlib.contextmanager
def writing(name: object) -> Iterator[None]:
    """The system's errors in the body are those of writing this file."""
    try:
        yield
    except (WriteError, BrokenPipeError):
        raise
    except OSError as error:
        failure = WriteError(f"cannot write {name}: {error.strerror or error}")
        failure.errno = error.errno
        raise failure from None


def unknown_choice(what: str, value: object, choices: Iterable[str]) -> InputError:
    """The error for a name outside a fixed set, with the nearest right one."""
    choices = list(choices)
    nearest = difflib.get_close_matches(str(value)[:200].lower(), choices, n=1)
    hint = f"did you mean {nearest[0]!r}? " if nearest else ""
    return InputError(f"unknown {what} {value!r:.200}: {hint}(choose from {', '.join(choices)})")


def printable(text: object) -> str:
    """Users' text, in which nothing can act on a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))
