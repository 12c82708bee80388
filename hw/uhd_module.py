"""Importing ``uhd``, which is optional and which pip can install only on Windows."""

import contextlib
import importlib
import io
import sys
from typing import Any

import numpy as np

from ncma_torch.hw.radio import RadioError

_WINDOWS_WHEELS = (3, 12), (3, 13)  # The versions of Python for which PyPI has uhd.


def import_uhd() -> Any:
    # A binding for another numpy imports all the same. It only prints a complaint, and would
    # crash on the first samples.
    printed = io.StringIO()
    try:
        with contextlib.redirect_stderr(printed):
            uhd = importlib.import_module("uhd")
    except Exception as error:  # A broken binding raises many kinds.
        cause = str(error).strip().partition("\n")[0]
        raise _unusable(f"cannot be imported ({cause})") from None
    if any(
        sign in printed.getvalue() for sign in ("_ARRAY_API", "compiled using NumPy", "API version")
    ):
        sys.modules["uhd"] = None  # type: ignore[assignment]  # A second import would be silent.
        raise _unusable(f"is built for another numpy than {np.__version__}")
    if not hasattr(uhd, "usrp"):
        raise _unusable("that was found is not UHD's")
    return uhd


def _unusable(fault: str) -> RadioError:
    system = str(sys.platform)
    if system == "linux":
        remedy = "Use conda-forge's uhd, or Debian's or Ubuntu's python3-uhd"
    elif system != "win32":
        remedy = "Use conda-forge's uhd"
    elif sys.version_info[:2] in _WINDOWS_WHEELS:
        remedy = "Install UHD, and its binding of the same version with pip install '.[uhd]'"
    else:
        remedy = "Use conda-forge's uhd, or Python 3.12 or 3.13, for which pip has uhd on Windows"
    return RadioError(
        f"the uhd module {fault}. {remedy}; docs/radios.md has the steps. "
        "To rehearse without a radio, give --radio simulated"
    )
