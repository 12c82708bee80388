"""All that a training uses of Lightning beyond its public interface, for want of a hook."""

import contextlib
from collections.abc import Iterator
from typing import Any

from lightning.pytorch.utilities import rank_zero_only


def begin_epoch_anew(checkpoint: dict[str, Any], epochs: int) -> None:
    """Wherever it was saved, the steps up to the next validation resume as a whole epoch."""
    loop, step = checkpoint["loops"]["fit_loop"], checkpoint["global_step"]
    batches, whole = loop["epoch_loop.batch_progress"], loop["epoch_progress"]
    batches["total"] = dict.fromkeys(batches["total"], step)
    batches["current"] = dict.fromkeys(batches["current"], 0)
    batches["is_last_batch"] = False
    whole["total"] = whole["current"] = dict.fromkeys(whole["total"], epochs)


@contextlib.contextmanager
def as_rank(rank: int) -> Iterator[None]:
    """Lightning's loggers go by a rank that it guessed on import, also from SLURM's variables."""
    gate: Any = rank_zero_only
    guessed, gate.rank = gate.rank, rank
    try:
        yield
    finally:
        gate.rank = guessed
