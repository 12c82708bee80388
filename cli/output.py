"""What the commands print. Results go to standard output, and all else to standard error."""

import contextlib
import json
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.live import Live
from rich.markup import escape
from rich.progress import Progress, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from ncma_torch.errors import printable

if TYPE_CHECKING:
    from ncma_torch.experiments.counting.results import Result
    from ncma_torch.experiments.settings.config import PathName

_WIDE = 200  # In a pipe or a log, no table is squeezed.


def note(text: object) -> None:
    print(printable(text), file=sys.stderr)


def say(text: object) -> None:
    print(printable(text))


def save_plot(result: "Result", output: "PathName") -> None:
    """Beside the JSON and the CSV."""
    from ncma_torch.experiments.counting.results import SUFFIXES
    from ncma_torch.experiments.figures.canvas import save_figure
    from ncma_torch.experiments.files import suffixed

    save_figure(result.plot(), suffixed(output, ".png", *SUFFIXES))
    note(f"Wrote {suffixed(output, *SUFFIXES)}, .csv and .png")


def print_json(value: Any) -> None:
    print(json.dumps(value, allow_nan=False))


def print_table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column in columns:
        table.add_column(Text(printable(column)), overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    say(title)
    Console(width=None if sys.stdout.isatty() else _WIDE).print(table)
    print()


@contextlib.contextmanager
def progress_bar(label: str, shown: bool = True) -> Iterator[Callable[[int, int], None]]:
    """A callback that takes how much is done, of how much. A log gets a line for each tenth."""
    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), TimeElapsedColumn())
    with Progress(
        *columns, console=console, transient=True, disable=not (shown and console.is_terminal)
    ) as bar:
        task, tenths = bar.add_task(escape(printable(label)), total=None), 0

        def update(done: int, total: int) -> None:
            nonlocal tenths
            bar.update(task, completed=done, total=total)
            now = 10 * done // max(total, 1)
            if (
                shown
                and not console.is_terminal
                and now > tenths
                and (bar.tasks[0].elapsed or 0) > 2
            ):
                tenths = now
                note(f"{label}: {10 * now}%")

        yield update


@contextlib.contextmanager
def status_line() -> Iterator[Callable[[str], None]]:
    """A callback that shows the latest state. A log gets a line every two seconds."""
    console, last = Console(stderr=True), time.monotonic()
    with (
        Live(console=console, transient=True)
        if console.is_terminal
        else contextlib.nullcontext() as live
    ):

        def show(text: str) -> None:
            nonlocal last
            if live is not None:
                live.update(Text(printable(text)))
            elif time.monotonic() > last + 2:
                last = time.monotonic()
                note(text)

        yield show
