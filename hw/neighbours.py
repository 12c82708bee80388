"""Finding the data of a metadata file that does not name it."""

import os
from pathlib import Path

from ncma_torch.hw import gnuradio_headers, wav
from ncma_torch.hw.containers import HEAD_BYTES, foreign
from ncma_torch.hw.sources import Extent

_NOT_SAMPLES = {".sigmf-meta", ".sigmf-collection", ".sigmf", ".hdr", ".npy", ".mat", ".json"}
_NOT_SAMPLES |= {".txt", ".md", ".log", ".yaml", ".yml", ".xml", ".py", ".m", ".grc", ".bak"}


def namesakes(meta: Path) -> list[Path]:
    """The files of bare samples beside ``NAME.ENDING`` that are ``NAME``, with any one ending."""
    try:
        files = sorted(meta.parent.iterdir())
    except OSError:
        return []
    return [
        path
        for path in files
        if meta.stem in (path.stem, path.name) and os.path.isfile(path) and _is_bare(path)
    ]


def _is_bare(path: Path) -> bool:
    if path.suffix.lower() in _NOT_SAMPLES or not os.access(path, os.R_OK):
        return False
    head = (file := Extent.of(path)).read(0, HEAD_BYTES)
    return not (wav.MAGIC.match(head) or gnuradio_headers.MAGIC.match(head) or foreign(file))
