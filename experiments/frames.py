"""Results as tables: for pandas, CSV files, prompts and notebooks."""

import html
import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from ncma_torch.errors import printable

if TYPE_CHECKING:
    from pandas import DataFrame

_PROMPT_ROWS, _NOTEBOOK_ROWS, _NOTES = 12, 40, 4
# Control characters, and those that turn the direction of the text around.
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")

Row = dict[str, Any]


def frame(records: Iterable[Row], dtype: type | None = None) -> "DataFrame":
    """Nested values become columns such as ``users.A.throughput.phy``."""
    import pandas

    return pandas.DataFrame([_flat(record, "") for record in records], dtype=dtype)


def csv_text(records: Iterable[Row]) -> str:
    """Counts stay whole numbers, also in a column with gaps."""
    cells = frame(
        ({_inert(k): _inert(v) for k, v in _flat(r, "").items()} for r in records), object
    )
    return cells.to_csv(index=False, lineterminator="\r\n")


class Shown:
    """Shows a title, a small table and notes in place of all its fields."""

    def _summary(self) -> tuple[str, list[Row], Sequence[str]]:
        raise NotImplementedError

    def __repr__(self) -> str:
        title, table, notes = self._shown()
        text = table.to_string(index=False, max_rows=_PROMPT_ROWS, max_colwidth=32)
        return "\n".join([title, *[text] * (not table.empty), *notes])

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))

    def _repr_html_(self) -> str:
        title, table, notes = self._shown()
        text = table.to_html(index=False, max_rows=_NOTEBOOK_ROWS, border=0, escape=True)
        head, *tail = (f"<p>{html.escape(line)}</p>" for line in (title, *notes))
        body = "".join([head, *[text] * (not table.empty), *tail])
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'

    def _shown(self) -> tuple[str, "DataFrame", list[str]]:
        title, rows, notes = self._summary()
        table = frame({key: cell(v) for key, v in row.items()} for row in rows).fillna("")
        more = [f"And {len(notes) - _NOTES:,} more notes."] * (len(notes) > _NOTES)
        return printable(title), table, [*map(printable, notes[:_NOTES]), *more]


def cell(value: Any) -> str:
    if isinstance(value, list):
        return ",".join(map(cell, value))
    return "" if value is None else f"{value:.3g}" if isinstance(value, float) else printable(value)


def _inert(value: Any) -> Any:
    """Text that a spreadsheet takes for no formula, and that cannot act on a terminal."""
    if not isinstance(value, str):
        return value
    formula = value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return "'" * formula + _CONTROLS.sub(lambda found: printable(found[0]), value)


def _flat(value: Any, name: str) -> Row:
    if isinstance(value, (list, tuple)):
        value = dict(
            zip(("low", "high"), value, strict=True) if "interval" in name else enumerate(value)
        )
    if isinstance(value, dict):
        parts = (_flat(item, f"{name}.{key}".lstrip(".")) for key, item in value.items())
        return {column: entry for part in parts for column, entry in part.items()}
    return {} if value is None else {name: value}
