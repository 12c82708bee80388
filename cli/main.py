"""The ``ncma`` command. It takes the signals before it imports any library."""

import os
import re
import sys
from typing import Any, NoReturn

from ncma_torch.cli.stopping import stoppable
from ncma_torch.errors import InputError, printable


def main(arguments: list[str] | None = None) -> None:
    try:
        with stoppable(arguments):
            from ncma_torch.cli.commands import run

            run(arguments)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except (InputError, OSError) as error:
        _fail(error, 2)
    except (MemoryError, RuntimeError) as error:  # Torch's allocators raise the second.
        if isinstance(error, RuntimeError) and not re.search("allocate|out of memory", str(error)):
            raise
        _fail(
            "out of memory; lower the batch, the antennas or the packet size "
            "(a half-done run then starts again, with --overwrite)",
            2,
        )


def _fail(cause: object, status: int) -> NoReturn:
    print(f"error: {printable(cause)}", file=sys.stderr)
    sys.exit(status)


def __getattr__(name: str) -> Any:
    if name != "app":
        raise AttributeError(name)
    from ncma_torch.cli.commands import app

    return app


if __name__ == "__main__":
    main()
