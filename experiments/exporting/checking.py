"""Comparing an exported file's LLRs with the model's, and saying why an export failed."""

import traceback
from pathlib import Path

from torch import Tensor

from ncma_torch.experiments.exporting.program import Unexportable

_TOLERANCE = 0.01  # The RMS error of a slot's LLRs, over their RMS value.


def relative_error(found: Tensor, wanted: Tensor) -> float:
    if found.shape != wanted.shape:
        raise Unexportable(
            f"gives LLRs of shape {list(wanted.shape)}, but its file {list(found.shape)}"
        )
    apart = (found - wanted).where(found != wanted, 0).double().flatten(1).norm(dim=1)
    sizes = wanted.nan_to_num(0, 0, 0).double().flatten(1).norm(dim=1)
    if not (error := float((apart / (sizes + 1e-6)).max())) <= _TOLERANCE:
        raise Unexportable(
            f"and its file differ by {error:.0%} on a new batch of {len(found)}; it must keep no "
            "state, and do the same for any values and any number of slots"
        )
    return error


def reason(cause: Exception) -> str:
    if isinstance(cause, Unexportable):
        return f"it {cause}"
    frames = traceback.extract_tb(cause.__traceback__)
    own = [f" at {Path(f.filename).name}, line {f.lineno}" for f in frames if f.name == "forward"]
    while cause.__cause__ is not None and isinstance(cause.__cause__, Exception):
        cause = cause.__cause__
    first = str(cause).strip().partition("\n")[0]
    return f"{type(cause).__name__}{''.join(own[-1:])}: {first:.300}"
