"""Importing ``uhd``, which is optional and which pip cannot install on Linux."""

import contextlib
import importlib
import io
import sys
from typing import Any

import numpy as np

from ncma_torch.hw.radio import RadioError

_REMEDY = (
    "On Linux use conda-forge's uhd, or Debian's python3-uhd with numpy 1.26 "
    "(see docs/radios.md); on Windows install the uhd extra: pip install '.[uhd]'. "
    "To rehearse without a radio, give --radio simulated"
)


def import_uhd() -> Any:
    # A binding for another numpy imports all the same. It only prints a complaint, and would
    # crash on the first samples.
    printed = io.StringIO()
    try:
        with contextlib.redirect_stderr(printed):
            uhd = importlib.import_module("uhd")
    except Exception as error:  # A broken binding raises many kinds.
        cause = str(error).strip().partition("\n")[0]
        raise RadioError(f"the uhd module cannot be imported ({cause}). {_REMEDY}") from None
    if any(
        sign in printed.getvalue() for sign in ("_ARRAY_API", "compiled using NumPy", "API version")
    ):
        _forget("uhd")
        raise RadioError(
            f"the uhd module is built for another numpy than {np.__version__}. {_REMEDY}"
        )
    if not hasattr(uhd, "usrp"):
        raise RadioError(f"the uhd module that was found is not UHD's. {_REMEDY}")
    return uhd


def _forget(name: str) -> None:
    """A second import would be silent, so make it fail."""
    sys.modules[name] = None  # type: ignore[assignment]
