"""A file that cannot be written is named, the status is 1, and earlier files stay whole."""

import contextlib
import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import ncma_torch as nt
from ncma_torch.experiments import Result, export_demapper, save_demapper, simulate, synthesize
from ncma_torch.hw import open_recording
from ncma_torch.train import Training, train
from support.processes import NCMA
from support.small_training import SMALL

resource = pytest.importorskip("resource")


@pytest.fixture
def limit(tmp_path, monkeypatch):
    """No file may grow beyond so many bytes."""
    import matplotlib.font_manager  # noqa: F401  (It may write its cache.)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # Python would keep a part of a file.

    @contextlib.contextmanager
    def limited(size):
        before = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)

    return limited


def files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("command", "size", "file"),
    [
        ("simulate --snr=all=0 --slots 1 -o r", 100, "r.json"),
        ("evaluate take.sigmf-meta -o r", 100, "r.json"),
        ("access --snr 12 --trials 1 --slots 100 -o r", 100, "r.json"),
        ("synthesize --slots 9 -o r", 100, "r.sigmf-meta"),
        ("synthesize --slots 9 -o r", 10_000, "r.sigmf-data"),
        ("synthesize --slots 9 --collection -o r", 10_000, "r-ch0.sigmf-data"),
        pytest.param("decode take.sigmf-meta --figure r.pdf", 999, "r.pdf", marks=pytest.mark.slow),
        ("decode take.sigmf-meta --annotations r", 100, "for r.sigmf-meta"),
        ("decode take.sigmf-meta -o r", 100, "for r/A.bin"),
        ("decode take.sigmf-meta --json", 100, "for the list of packets"),
    ],
)
def test_a_command_names_the_file_and_keeps_the_old_ones(command, size, file, limit, ncma):
    Path("sent").write_bytes(bytes(200))
    synthesize(["sent"] * 3, "take", snr="all=20", redundancy=1)
    assert ncma(*command.split()).status == 0
    before = files()
    with limit(size):
        done = ncma(*command.split(), "--overwrite")
    assert done.status == 1 and done.err.count("\n") == 1 and files() == before
    assert done.err.startswith("error: cannot write") and f" {file}: File too large" in done.err


def test_an_error_is_one_write_so_that_those_of_two_ranks_stay_apart(limit, ncma, monkeypatch):
    written = []
    monkeypatch.setattr(sys.stderr, "write", written.append)
    with limit(100):
        ncma("synthesize", "--slots=1", "-o", "r")
    assert written == ["error: cannot write r.sigmf-meta: File too large\n"]


def test_a_figure_that_does_not_fit_leaves_the_result(limit, ncma):
    with limit(15_000):
        done = ncma("simulate", "--snr=all=0", "--slots=1", "-o", "r")
    assert done.status == 1 and "cannot write r.png" in done.err and "Wrote" not in done.err
    assert Result.load("r").complete and sorted(os.listdir()) == ["r.csv", "r.json"]


def test_a_sweep_says_what_fitted_and_resumes(limit):
    sweep = {"snr": "all=0:19:1", "slots": 1, "output": "r"}
    with limit(30_000), pytest.raises(nt.InputError, match=r"cannot write r\.json") as error:
        simulate(**sweep)
    kept = Result.load("r").points
    assert isinstance(error.value, OSError) and error.value.errno == errno.EFBIG
    assert f"{len(kept)} of 20 points are kept" in error.value.__notes__[0]
    assert simulate(**sweep).points[: len(kept)] == kept


@pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
@pytest.mark.parametrize(
    ("size", "file"),
    [(50, r"events\.out\S*"), (200, r"hparams\.yaml"), (4000, "checkpoint.safetensors")],
)
def test_a_training_keeps_its_last_checkpoint(size, file, limit):
    train(output="r", **SMALL)
    with limit(size), pytest.raises(OSError, match=rf"cannot write r/\S*{file}: File too large"):
        train(output="r", **SMALL | {"steps": 6})
    assert Training.load("r").history[-1]["step"] == 4
    assert train(output="r", **SMALL | {"steps": 6}).history[-1]["step"] == 6


@pytest.mark.parametrize(
    ("name", "size", "file", "samples"),
    [
        ("r", 100, "r.sigmf-meta", 0),
        ("r", 80_000, "r.sigmf-data", 5000),
        ("r.sigmf-collection", 8000, "r-ch0.sigmf-data", 0),
    ],
)
def test_a_capture_names_the_file(name, size, file, samples, limit, ncma):
    with limit(size):
        done = ncma("capture", name, "--radio=simulated", "--seconds=0.01")
    assert done.status == 1 and f"cannot write {file}: File too large" in done.err
    assert open_recording("r").samples == samples if samples else not os.listdir()


@pytest.mark.parametrize("collection", [False, True])
@pytest.mark.parametrize("name", ["r", "r.sigmf-collection"])
def test_a_capture_that_stores_no_sample_keeps_the_old_recording(name, collection, limit, ncma):
    synthesize([], "r", slots=1, collection=collection)
    before = files()
    with limit(100):
        done = ncma("capture", name, "--radio=simulated", "--seconds=0.01", "--overwrite")
    assert done.status == 1 and "nothing was recorded" in done.err and files() == before


@pytest.mark.slow
def test_models_name_their_file(limit):
    scheme = nt.Scheme.named("ncma-two-user")
    with limit(100), pytest.raises(OSError, match=r"cannot write m\.safetensors: File too"):
        save_demapper(nt.SymbolDemapper(scheme), scheme, "m.safetensors")
    with limit(5000), pytest.raises(OSError, match=r"cannot write m\.pt2: File too"):
        export_demapper(nt.JointDemapper(), scheme, "m.pt2", packet_bytes=16)
    assert not os.listdir()


def test_a_disk_without_room_for_a_recording(ncma, tmp_path, monkeypatch):
    full = shutil.disk_usage(tmp_path)._replace(free=10_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: full)
    done = ncma("synthesize", "--slots=9", "-o", tmp_path / "r")
    assert done.status == 1 and "r.sigmf-data would take 0.39 MB, and 0.01 are free" in done.err


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
@pytest.mark.parametrize("flag", ["--version", "--help"])
def test_standard_output_is_named_too(flag):
    with open("/dev/full", "w") as full:
        done = subprocess.run([*NCMA, flag], stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.stderr == "error: cannot write standard output: No space left on device\n"
    assert done.returncode == 1
