"""The ``ncma`` command. It takes the signals before it imports any library."""

import re
import sys
from typing import Any, NoReturn

from ncma_torch.cli.standard_output import checked_output
from ncma_torch.cli.stopping import stoppable
from ncma_torch.errors import FULL, InputError, WriteError, printable


def main(arguments: list[str] | None = None) -> None:
    try:
        with stoppable(arguments), checked_output():
            from ncma_torch.cli.commands import run

            run(arguments)
    except BrokenPipeError:
        sys.exit(1)
    except (InputError, OSError) as error:
        unwritten = isinstance(error, WriteError) or getattr(error, "errno", None) in FULL
        notes = getattr(error, "__notes__", [])
        _fail(" ".join([f"{error}{'.' * bool(notes)}", *notes]), 1 if unwritten else 2)
    except (MemoryError, RuntimeError) as error:  # Torch's allocators raise the second.
        if isinstance(error, RuntimeError) and not re.search("allocate|out of memory", str(error)):
            raise
        _fail(
            "out of memory; lower the batch, the antennas or the packet size "
            "(a half-done run then starts again, with --overwrite)",
            2,
        )


def _fail(cause: object, status: int) -> NoReturn:
    sys.stderr.write(f"error: {printable(cause)}\n")  # In one piece, since ranks share the stream.
    sys.exit(status)


def __getattr__(name: str) -> Any:
    """``app`` stays importable from here, though it loads only once signals are handled."""
    if name != "app":
        raise AttributeError(name)
    from ncma_torch.cli.commands import app

    return app


if __name__ == "__main__":
    main()
