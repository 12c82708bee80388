"""As many threads as there are free cores. One that waits for a core holds up all the others."""

import contextlib
import os
import sys
import time
from pathlib import Path

_PAUSE = 0.25  # Seconds between looks. The system counts in hundredths.


class Cores:
    """Follows the other programs' load, unless the user has chosen a number of threads."""

    def __init__(self) -> None:
        chosen = "torch" in sys.modules or {"OMP_NUM_THREADS", "MKL_NUM_THREADS"} & set(os.environ)
        self._last = None if chosen else _load()
        self._most = self._set = 0

    def share(self) -> None:
        """Call it between batches, from the thread that does the work."""
        last, torch = self._last, sys.modules.get("torch")
        if not last or not torch or time.monotonic() < last[0] + _PAUSE or not (now := _load()):
            return
        if (threads := torch.get_num_threads()) != self._set:  # Torch's own, or a user's model's.
            self._most = threads
        free = (now[1] - last[1]) / (now[0] - last[0])
        self._last, self._set = now, min(max(round(free), 1), self._most)
        if self._set != threads:
            torch.set_num_threads(self._set)


def _load() -> tuple[float, float] | None:
    """The time, and a sum of the seconds that others left free on our cores. Only Linux tells."""
    with contextlib.suppress(OSError, AttributeError, ValueError):
        ours = {f"cpu{number}" for number in os.sched_getaffinity(0)}
        rows = (line.split()[:4] for line in Path("/proc/stat").read_text().splitlines())
        ticks = [list(map(int, row[1:])) for row in rows if row and row[0] in ours]
        # Programs of low priority give way, unless this is one of them.
        busy = sum(user + nice * (os.nice(0) > 0) + system for user, nice, system in ticks)
        now = time.monotonic()
        return now, len(ours) * now - busy / os.sysconf("SC_CLK_TCK") + time.process_time()
    return None


cores = Cores()
