"""Ctrl-C, SIGTERM and SIGHUP: say what was kept and how to go on, and exit with 128 + signal."""

import contextlib
import math
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from types import FrameType
from typing import Any, NoReturn

from ncma_torch.errors import RankLost, printable

_ECHO = 0.3  # Seconds. `timeout` and some shells deliver one signal twice.
# While these load there is nothing to clean up, so the process ends without waiting for them.
_BEFORE_ANY_WORK = {"torch", "ncma_torch.experiments", "ncma_torch.train"}
_AGAIN = "Run the same command again to start afresh"
_WHOLE = f"Only finished files were kept. {_AGAIN}, with --overwrite if there are any."
_SHARED = ("simulate", "train", "evaluate", "decode")  # Under torchrun, rank 0 speaks for all.
# A job that knows more adds notes to the interrupt, which take the place of these.
_ADVICE = {
    "simulate": "No new point was finished. Run the same command again to go on.",
    "train": "No new step was saved. Run the same command again to go on.",
    **dict.fromkeys(("evaluate", "decode", "synthesize", "access", "demo"), _WHOLE),
    "bench": f"Nothing was kept. {_AGAIN}.",
}


class Terminated(KeyboardInterrupt):
    """SIGTERM or SIGHUP, which unwind a command just as Ctrl-C does."""


class _Stop:
    """Turns a signal into an interrupt, but never inside an import.

    There NumPy and torch would swallow it, or turn it into another error, or abort.
    """

    def __init__(self, command: str, caller: FrameType) -> None:
        self._command, self._caller = command, caller
        self.received, self._since = list[int](), -math.inf

    def handle(self, number: int, _: object) -> None:
        if time.monotonic() < self._since + _ECHO:
            return
        self.received.append(number)
        self._since = time.monotonic()
        frames = _stack(self._caller)
        imports = [f for f in frames if f.f_code.co_filename.startswith("<frozen importlib")]
        if not imports:
            self.interrupt()
        loading = {f.f_globals.get("__name__") for f in frames if f.f_code.co_name == "<module>"}
        if loading & _BEFORE_ANY_WORK or len(self.received) > 1:
            os._exit(self.report(None))
        # The outermost import raises it as it returns.
        imports[-1].f_trace, imports[-1].f_trace_lines = self.interrupt, False
        sys.settrace(lambda *_: None)

    def interrupt(self, *_: object) -> NoReturn:
        raise KeyboardInterrupt if self.received[-1:] in ([], [signal.SIGINT]) else Terminated

    def report(self, interrupt: BaseException | None) -> int:
        """Print the one line, and return the status."""
        self._since = math.inf  # After one rank has ended, torchrun signals the others too.
        cause = signal.Signals(self.received[0] if self.received else signal.SIGINT)
        lost = isinstance(interrupt, RankLost) and not self.received
        name = "Ctrl-C" if cause == signal.SIGINT else cause.name
        opening = "Stopped, because another rank has ended." if lost else f"Stopped by {name}."
        text = " ".join([opening, *(_notes(interrupt) or [_ADVICE.get(self._command, "")])])
        follower = "MASTER_ADDR" in os.environ and os.environ.get("RANK", "0") != "0"
        if not (follower and self._command in _SHARED):
            with contextlib.suppress(OSError):  # After SIGHUP there may be no terminal.
                print(printable(text.strip()), file=sys.stderr, flush=True)
        return 1 if lost else 128 + cause


@contextlib.contextmanager
def stoppable(arguments: Sequence[str] | None) -> Iterator[None]:
    """Without ``arguments`` the process is ours, and a signal that comes later just ends it."""
    words = sys.argv[1:] if arguments is None else arguments
    # The frame of the `with` statement, which may itself run inside a user's import.
    stop, lost = _Stop(words[0] if words else "", sys._getframe(2)), sys.unraisablehook

    def retry(event: Any) -> None:
        """No exception can leave a finaliser, so the next call raises the interrupt again."""
        if isinstance(event.exc_value, KeyboardInterrupt):
            sys.settrace(stop.interrupt)
        else:
            lost(event)

    # One that is ignored, as under nohup, stays so.
    usual = signal.SIG_DFL, signal.default_int_handler
    taken = {number: handler for number, handler in _handlers().items() if handler in usual}
    try:
        sys.unraisablehook = retry
        for number in taken:
            signal.signal(number, stop.handle)
        yield
    except BaseException as error:
        if (interrupt := _interrupt_behind(error)) is None and not stop.received:
            raise
        sys.exit(stop.report(interrupt))
    finally:
        sys.unraisablehook = lost
        for number, handler in taken.items():
            signal.signal(number, signal.SIG_DFL if arguments is None else handler)


@contextlib.contextmanager
def deferred() -> Iterator[Callable[[], bool]]:
    """The first signal only asks the body to end, and is raised after it. A second ends it."""
    handlers = {number: handler for number, handler in _handlers().items() if callable(handler)}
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


def _handlers() -> dict[int, Any]:
    """Of the signals that stop a command. Only the main thread may change them."""
    main = threading.current_thread() is threading.main_thread()
    names = ("SIGINT", "SIGTERM", "SIGHUP") if main else ()
    return {each: signal.getsignal(each) for each in signal.Signals if each.name in names}


def _stack(outermost: FrameType) -> list[FrameType]:
    """The running frames inside that one, the innermost first."""
    frames, frame = [], sys._getframe().f_back
    while frame is not None and frame is not outermost:
        frames.append(frame)
        frame = frame.f_back
    return frames


def _notes(error: BaseException | None) -> list[str]:
    """Those of an earlier interrupt hold too, if a second signal came while its work was saved."""
    if error is None:
        return []
    return [*dict.fromkeys([*_notes(error.__context__), *getattr(error, "__notes__", [])])]


def _interrupt_behind(error: BaseException | None) -> BaseException | None:
    """Typer turns an interrupt into an exit, and cleaning up after one may fail."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error
