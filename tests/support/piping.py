"""A named pipe with a thread that writes to it."""

import contextlib
import os
import tempfile
import threading
from pathlib import Path


@contextlib.contextmanager
def fed(pieces, name="fifo"):
    """The path of a pipe that gets each piece of bytes in turn. ``pieces`` may wait in between."""

    def write():
        with contextlib.suppress(BrokenPipeError), open(path, "wb", buffering=0) as file:
            for piece in pieces:
                file.write(piece)

    with tempfile.TemporaryDirectory() as folder:
        os.mkfifo(path := Path(folder, name))
        (writer := threading.Thread(target=write, daemon=True)).start()
        try:
            yield path
        finally:
            os.close(os.open(path, os.O_RDONLY | os.O_NONBLOCK))  # In case nobody opened it.
            writer.join(10)
