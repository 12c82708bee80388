"""Ctrl-C, SIGTERM and SIGHUP: say what was kept and how to go on, and exit with 128 + signal."""

import contextlib
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from ncma_torch.cli.output import note

_ECHO = 0.3  # Seconds. `timeout` and some shells deliver one signal twice.
_AGAIN = "Run the same command again to start afresh"
_WHOLE = f"Only finished files were kept. {_AGAIN}, with --overwrite if there are any."
# A job that knows more adds notes to the interrupt, which take the place of these.
_ADVICE = {
    "simulate": f"No new point was finished. {_AGAIN}.",
    "train": "No new step was saved. Run the same command again to go on.",
    **dict.fromkeys(("evaluate", "decode", "synthesize", "access", "demo"), _WHOLE),
    "bench": f"Nothing was kept. {_AGAIN}.",
}


class Terminated(KeyboardInterrupt):
    """SIGTERM or SIGHUP, which unwind a command just as Ctrl-C does."""


@contextlib.contextmanager
def stoppable(arguments: Sequence[str] | None) -> Iterator[None]:
    received: list[int] = []

    def terminate(number: int, _: object) -> None:
        received.append(number)
        raise Terminated

    main = threading.current_thread() is threading.main_thread()
    numbers = [each for each in signal.Signals if each.name in ("SIGTERM", "SIGHUP")]
    # One that is ignored, as under nohup, stays so.
    taken = [each for each in numbers if main and signal.getsignal(each) == signal.SIG_DFL]
    for number in taken:
        signal.signal(number, terminate)
    try:
        yield
    except BaseException as error:
        interrupt = _interrupt_behind(error)
        if interrupt is None and not received:
            raise
        cause = signal.Signals(received[0] if received else signal.SIGINT)
        words = sys.argv[1:] if arguments is None else arguments
        advice = getattr(interrupt, "__notes__", [_ADVICE.get(words[0] if words else "", "")])
        with contextlib.suppress(OSError):  # After SIGHUP there may be no terminal.
            name = "Ctrl-C" if cause == signal.SIGINT else cause.name
            note(" ".join([f"Stopped by {name}.", *advice]).strip())
        sys.exit(128 + cause)
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)


@contextlib.contextmanager
def deferred() -> Iterator[Callable[[], bool]]:
    """The first signal only asks the body to end, and is raised after it. A second ends it."""
    main = threading.current_thread() is threading.main_thread()
    numbers = [each for each in signal.Signals if each.name in ("SIGINT", "SIGTERM", "SIGHUP")]
    handlers: dict[int, Any] = {
        n: h for n in numbers if main and callable(h := signal.getsignal(n))
    }
    received: list[tuple[int, float]] = []

    def defer(number: int, _: object) -> None:
        if not received:
            received.append((number, time.monotonic()))
        elif time.monotonic() > received[0][1] + _ECHO:
            handlers[number](number, None)

    for number in handlers:
        signal.signal(number, defer)
    try:
        yield lambda: bool(received)
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    try:
        for number, _ in received:
            handlers[number](number, None)
    except KeyboardInterrupt as interrupt:
        interrupt.add_note("All that had arrived was decoded.")
        raise


def _interrupt_behind(error: BaseException | None) -> BaseException | None:
    """Typer turns an interrupt into an exit, and cleaning up after one may fail."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error
