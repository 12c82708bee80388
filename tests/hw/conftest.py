import json
import sys

import numpy as np
import pytest

from ncma_torch.hw import usrp_setup
from support import strict_uhd
from support.uhd_bench import Bench


@pytest.fixture
def iq():
    """Two channels of 1,000 samples that every format holds exactly."""
    levels = np.random.default_rng(1).integers(-128, 128, (2, 1000, 2))
    return (levels / 128).astype(np.float32).view(np.complex64)[..., 0]


@pytest.fixture
def write_sigmf(tmp_path):
    """Write bytes, or ``[channels, n]`` as cf32_le; keywords become ``core:`` fields."""

    def core(fields):
        return {f"core:{key}": value for key, value in fields.items()}

    def write(data, stem="take", captures=(), **fields):
        if isinstance(data, np.ndarray):
            fields, data = {"num_channels": len(data)} | fields, data.T.tobytes()
        metadata = {
            "global": core({"datatype": "cf32_le", "version": "1.2.0"} | fields),
            "captures": [core(capture) for capture in captures],
            "annotations": [],
        }
        (tmp_path / fields.get("dataset", f"{stem}.sigmf-data")).write_bytes(data)
        path = tmp_path / f"{stem}.sigmf-meta"
        path.write_text(json.dumps(metadata))
        return path

    return write


@pytest.fixture
def bench(monkeypatch):
    """A mock stands in the place of ``uhd``, so no test opens or searches for a device."""
    bench = Bench()
    monkeypatch.setitem(sys.modules, "uhd", strict_uhd.module(bench))
    monkeypatch.setattr(usrp_setup, "time", bench)
    return bench
