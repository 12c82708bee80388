"""Making and saving figures, with no display and none of pyplot's global state."""

import warnings
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from ncma_torch.errors import printable
from ncma_torch.experiments.files import replacing


def new_figure(rows: int, columns: int, **settings: Any) -> tuple[Figure, Any]:
    """A figure, and its axes as a two-dimensional array."""
    figure = Figure(figsize=(max(4.2 * columns, 6.4), 3.2 * rows + 0.8), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **settings)
    for panel in axes.flat:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def save_figure(figure: Figure, path: Path) -> None:
    with replacing(path) as temporary, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # A name in a script that the font lacks.
        figure.savefig(temporary, dpi=90, format=path.suffix[1:] or "png")


def literal(text: object) -> str:
    """Users' text, kept from being read as mathematics."""
    return printable(text).replace("$", r"\$")
