"""The bytes and the metadata of a SigMF recording."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from ncma_torch import __version__

SIGMF_VERSION = "1.2.0"
EXTENSION = {"name": "ncma", "version": "1.0.0", "optional": True}


def interleaved(samples: Tensor, format: str) -> bytes:
    """``[channels, n]`` within ±1, interleaved. Integers clip."""
    rails = torch.view_as_real(samples.T.contiguous()).numpy(force=True)
    if format == "ci16_le":
        return np.rint(rails * 32768).clip(-32768, 32767).astype("<i2").tobytes()
    return rails.astype("<f4", copy=False).tobytes()


def sigmf_metadata(
    format: str, channels: int, sample_rate: float | None, **own: Any
) -> dict[str, Any]:
    """With one capture. ``own`` are fields of the ``ncma`` namespace."""
    fields = {
        "core:datatype": format,
        "core:version": SIGMF_VERSION,
        "core:num_channels": channels,
        "core:sample_rate": sample_rate,
        "core:recorder": f"ncma-torch {__version__}",
        "core:extensions": [EXTENSION],
    } | {f"ncma:{key}": value for key, value in own.items()}
    return {
        "global": {key: value for key, value in fields.items() if value is not None},
        "captures": [{"core:sample_start": 0}],
        "annotations": [],
    }
