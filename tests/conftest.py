import gc
import json
import os
import signal
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
from hypothesis import settings

from ncma_torch.cli.main import main
from ncma_torch.experiments import synthesize
from ncma_torch.kernels.native import PLAIN, available_kernels

settings.register_profile("quick", max_examples=30, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")
torch.set_num_threads(1)  # The tests run in two processes.
os.environ.pop("COLUMNS", None)  # Or the terminal of the run would squeeze the tables.


def pytest_collection_finish():
    gc.freeze()  # Garbage collections need not walk through all that was imported.


@pytest.fixture(autouse=True)
def usual_signals():
    """Tests and their child processes get the signals that nohup or a background job ignores."""
    names = "SIGINT", "SIGTERM", "SIGHUP"
    ignored = [
        n for n in signal.Signals if n.name in names and signal.getsignal(n) == signal.SIG_IGN
    ]
    for number in ignored:
        signal.signal(
            number, signal.default_int_handler if number == signal.SIGINT else signal.SIG_DFL
        )
    yield
    for number in ignored:
        signal.signal(number, signal.SIG_IGN)


@pytest.fixture(scope="session")
def real_data():
    """The folder of real captures, which are not part of the project."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("NCMA_TEST_DATA", default))
    if not folder.is_dir():
        reason = f"no real captures at {folder}; set NCMA_TEST_DATA to their folder"
        if os.environ.get("CI") == "true":
            pytest.fail(reason)
        pytest.skip(reason)
    return folder


@pytest.fixture
def generator():
    return torch.Generator().manual_seed(1)


@pytest.fixture
def ncma(capsys):
    """Runs the command in this process. Returns its status, output and messages."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(
            status=stop.value.code, out=out, err=err, json=lambda: json.loads(out)
        )

    return run


@pytest.fixture
def refusal(ncma):
    """Runs a command that must refuse, and returns its one message."""

    def run(*arguments):
        done = ncma(*arguments)
        assert (done.status, done.out) == (2, "")
        assert done.err.startswith("error: ") and done.err.count("\n") == 1
        return done.err

    return run


@pytest.fixture(params=available_kernels())
def backend(request, monkeypatch):
    """Runs a test once on each CPU back end of this machine."""
    monkeypatch.setenv("NCMA_KERNELS", request.param)
    return request.param


@pytest.fixture(params=[name for name in available_kernels() if name != PLAIN])
def native_backend(request, monkeypatch):
    monkeypatch.setenv("NCMA_KERNELS", request.param)
    return request.param


@pytest.fixture(scope="session")
def take(tmp_path_factory):
    """A clean recording of 40 slots of random packets, alone in its folder. Read it only."""
    stem = tmp_path_factory.mktemp("take") / "take 1.0"
    return synthesize([], stem, slots=40, snr="all=14", impairments="typical", channel="multipath")
