"""Making and saving figures, with no display and none of pyplot's global state."""

import io
import re
import warnings
from pathlib import Path
from typing import Any, BinaryIO

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ncma_torch.errors import InputError, printable


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows it even if pyplot was never imported."""
        self.savefig(data := io.BytesIO(), format="png")
        return data.getvalue()


def new_figure(rows: int, columns: int, ax: Any = None, **settings: Any) -> tuple[Figure, Any]:
    """A figure, and its axes as a two-dimensional array: the caller's ``ax``, if given."""
    if ax is not None:
        given = np.array(ax, dtype=object)
        if given.size != rows * columns or not all(isinstance(a, Axes) for a in given.flat):
            raise InputError(
                f"this plot needs {rows * columns} matplotlib axes, got {ax!r:.60}; "
                f"give ax those of subplots({rows}, {columns})"
            )
        return given.flat[0].figure.figure, given.reshape(rows, columns)
    figure = _Figure(figsize=(max(4.2 * columns, 6.4), 3.2 * rows + 0.8), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **settings)
    for panel in axes.flat:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def legend_below(panel: Any, handles: Any = None, lower: float = 0, **settings: Any) -> None:
    """Under the axis label, where it covers no data; ``lower`` by so many inches for tall ticks."""
    pad = (3.6 * matplotlib.rcParams["font.size"] + 72 * lower) / 9
    settings = {"ncols": 2, "fontsize": 9, "frameon": False, "borderaxespad": pad} | settings
    panel.legend(handles=handles, loc="upper center", bbox_to_anchor=(0.5, 0), **settings)


def save_figure(figure: Figure, file: BinaryIO) -> None:
    """In the format that the file's name ends in."""
    fonts: Any = {"pdf.fonttype": 42}  # Publishers refuse Type 3 fonts.
    with warnings.catch_warnings(), matplotlib.rc_context(fonts):
        warnings.filterwarnings("ignore", "Glyph")  # A name in a script that the font lacks.
        drawn, ending = io.BytesIO(), Path(file.name).suffix[1:].lower()
        figure.savefig(drawn, dpi=90, format=ending or "png")
    file.write(drawn.getvalue())


def literal(text: object, width: int = 200) -> str:
    """Users' text in lines of ``width``, kept from being read as mathematics or a label to hide.

    Past four lines and 120 letters its middle goes, since names often differ at their ends.
    """
    shown, half = printable(text), max(2 * width, 60) - 1
    if len(shown) > 2 * half + 2:
        shown = f"{shown[:half]}..{shown[-half:]}"
    lines = re.findall(rf".{{1,{width}}}$|.{{{width // 2},{width - 1}}}[ /_-]|.{{{width}}}", shown)
    shown = "\n".join(line.removesuffix(" ") for line in lines).replace("$", r"\$")
    return " " + shown if shown.startswith("_") else shown
