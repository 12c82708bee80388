"""What the commands print. Results go to standard output, and all else to standard error."""

import contextlib
import json
import os
import re
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from rich.cells import cell_len, set_cell_size
from rich.console import Console
from rich.live import Live
from rich.markup import escape
from rich.progress import Progress, TimeElapsedColumn
from rich.text import Text

from ncma_torch.cli.cores import cores
from ncma_torch.errors import printable

if TYPE_CHECKING:
    from ncma_torch.experiments.access.results import AccessResult
    from ncma_torch.experiments.claims import Claim
    from ncma_torch.experiments.counting.results import Result

_GAP, _NARROWEST = 2, 8
_NUMBERS = re.compile(r"[-+<\d.,e%\[\] ]*")


def note(text: object) -> None:
    print(printable(text), file=sys.stderr)


def say(text: object) -> None:
    print(printable(text))


@contextlib.contextmanager
def notes_once(prefix: str = "") -> Iterator[Callable[[Iterable[str]], None]]:
    """A callback that prints a result's notes, but for those that were just given as warnings."""
    warned, shown = set[str](), warnings.showwarning

    def warn(message: Any, *place: Any, **more: Any) -> None:
        warned.add(str(message))
        shown(message, *place, **more)

    def print_notes(notes: Iterable[str]) -> None:
        for text in notes:
            if text not in warned:
                note(prefix + text)

    warnings.showwarning = warn
    try:
        yield print_notes
    finally:
        warnings.showwarning = shown


def save_plot(result: "Result | AccessResult", claim: "Claim") -> None:
    """Beside the JSON and the tables. One line then says which of them this run has written."""
    from ncma_torch.experiments.figures.canvas import save_figure

    data, *others = claim.paths
    if claim.read_only:
        note(f"{data} was finished already. Its folder is read-only, so nothing was written.")
        return
    with claim.open(next(path for path in others if path.suffix != ".csv")) as file:
        save_figure(result.plot(), file)
    first, *rest = sorted(claim.written, key=lambda path: (path != data, path.suffix != ".csv"))
    *names, last = [str(claim.where(first)), *(path.name[len(data.stem) :] for path in rest)]
    wrote = f"Wrote {', '.join(names)}{' and ' * bool(names)}{last}"
    note(wrote if first == data else f"{data} was finished already. {wrote}")


def several_recordings(result: "Result") -> bool:
    return len({point.recording for point in result.points}) > 1


def print_json(value: Any) -> None:
    print(json.dumps(value, allow_nan=False))


def print_table(
    title: str,
    columns: Sequence[str],
    rows: Iterable[Sequence[object]],
    spare: Sequence[Sequence[int]] = (),
    legend: Mapping[str, str] | None = None,
) -> None:
    """One line a row. To fit a terminal, groups of ``spare`` columns go, and then names are cut.

    In a pipe or a log no table is squeezed, unless ``COLUMNS`` is set. The ``legend`` explains
    columns by their heads, in a line for each that is shown.
    """
    lines = [[*map(printable, row), *[""] * (len(columns) - len(row))] for row in (columns, *rows)]
    widths = {i: max(cell_len(line[i]) for line in lines) for i in range(len(columns))}
    room = Console().width if sys.stdout.isatty() or "COLUMNS" in os.environ else sys.maxsize

    def width() -> int:
        return sum(widths.values()) + _GAP * (len(widths) - 1)

    for group in spare:
        if width() > room:
            widths = {i: n for i, n in widths.items() if i not in group}
    names = [i for i in widths if not all(_NUMBERS.fullmatch(line[i]) for line in lines[1:])]
    least = {i: max([0, *(len(line[i]) for line in lines[1:])]) * (i not in names) for i in widths}
    for cut in names, list(widths):  # The heads of numbers go last, and no number is ever cut.
        while width() > room and (
            long := [i for i in cut if widths[i] > max(least[i], _NARROWEST)]
        ):
            widths[max(long, key=widths.__getitem__)] -= 1
    head, *body = ((" " * _GAP).join(_fit(line[i], n) for i, n in widths.items()) for line in lines)
    told = (columns[i] for i in widths)
    body += [f"{name}: {legend[name]}" for name in told if legend and name in legend]
    say(title)
    print(*(line.rstrip() for line in (head, "-" * width(), *body, "")), sep="\n")


def _fit(text: str, width: int) -> str:
    """Padded, or cut in the middle, since names often differ at their ends."""
    if cell_len(text) > width:
        end = set_cell_size(text[::-1], (width - 2) // 2)[::-1]
        text = set_cell_size(text, width - 2 - cell_len(end)) + ".." + end
    return set_cell_size(text, width)


@contextlib.contextmanager
def progress_bar(
    label: str, shown: bool = True, fixed_threads: bool = False
) -> Iterator[Callable[[int, int], None]]:
    """A callback that takes how much is done, of how much. A log gets a line for each tenth.

    It comes between batches, so it also fits the threads to the free cores.
    """
    share = (lambda: None) if fixed_threads else cores.share
    share()
    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), TimeElapsedColumn())
    with Progress(
        *columns,
        console=console,
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
        disable=not (shown and console.is_terminal),
    ) as bar:
        task, tenths = bar.add_task(escape(printable(label)), total=None), 0

        def update(done: int, total: int) -> None:
            nonlocal tenths
            share()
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
