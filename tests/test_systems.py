"""Each message is true on its system, and plain use needs nothing that Windows lacks.

The other systems are only imitated here.
"""

import ast
import os
import select
import signal
import sys
import warnings
from pathlib import Path

import pytest

from ncma_torch import InputError
from ncma_torch.experiments import locks, transmit_packets
from ncma_torch.hw.uhd_module import import_uhd
from ncma_torch.kernels import native

ROOT = Path(__file__).parents[1]
FOLDERS = ("ncma_torch", "receivers", "hw", "experiments", "train", "cli")
POSIX_MODULES = {"fcntl", "grp", "pty", "pwd", "resource", "termios", "tty"}
POSIX_NAMES = {
    os: "O_CLOEXEC O_DIRECTORY O_NOFOLLOW O_NONBLOCK fchmod fork geteuid getuid killpg lockf nice "
    "pathconf posix_fallocate pread pwrite readv sched_getaffinity sysconf",
    select: "epoll poll POLLERR POLLHUP POLLIN",
    signal: "SIGALRM SIGHUP SIGKILL SIGPIPE SIGXFSZ pthread_sigmask setitimer",
}


@pytest.fixture
def without_posix(monkeypatch):
    for name in POSIX_MODULES:
        monkeypatch.setitem(sys.modules, name, None)
    monkeypatch.setattr(locks, "fcntl", None)
    for module, names in POSIX_NAMES.items():
        for name in names.split():
            monkeypatch.delattr(module, name, raising=False)


def test_no_import_needs_posix():
    lacking = {f"{m.__name__}.{n}" for m, names in POSIX_NAMES.items() for n in names.split()}
    for path in (path for folder in FOLDERS for path in (ROOT / folder).rglob("*.py")):
        for line in ast.parse(path.read_bytes()).body:
            if isinstance(line, ast.Import):
                assert not POSIX_MODULES & {name.name for name in line.names}, path
            elif isinstance(line, ast.ImportFrom):
                assert line.module not in POSIX_MODULES, path
                assert not lacking & {f"{line.module}.{name.name}" for name in line.names}, path
            elif isinstance(line, ast.Assign):
                used = {ast.unparse(n) for n in ast.walk(line) if isinstance(n, ast.Attribute)}
                assert not lacking & used, path


def test_plain_use_needs_no_posix(ncma, tmp_path, without_posix):
    take = tmp_path / "take"
    for command, written in [
        (("simulate", "--slots", 2, "--output", tmp_path / "sweep"), "sweep.csv"),
        (("capture", take, "--seconds", 0.001, "--radio", "simulated"), "take.sigmf-meta"),
        (("synthesize", "--slots", 2, "--output", take, "--overwrite"), "take.truth.npy"),
        (("decode", take, "--annotations", tmp_path / "marked"), "marked.sigmf-meta"),
    ]:
        done = ncma(*command)
        assert done.status == 0 and (tmp_path / written).is_file(), done.err


def test_windows_refuses_a_pipe(refusal, without_posix):
    assert "WSL 2" in refusal("decode", "-", "--format", "cf32_le")


@pytest.mark.parametrize(
    ("system", "advice"), [("linux", "gcc"), ("darwin", "xcode-select"), ("win32", "WSL 2")]
)
def test_the_advice_without_c_kernels(system, advice, monkeypatch):
    monkeypatch.setitem(sys.modules, "ncma_torch.kernels.native._kernels", None)
    with pytest.warns(RuntimeWarning) as warned, monkeypatch.context() as patch:
        patch.setattr(sys, "platform", system)
        assert native._module.__wrapped__() is None
    text = str(warned[0].message)
    assert [each for each in ("gcc", "xcode-select", "WSL 2") if each in text] == [advice]


@pytest.mark.parametrize(
    ("system", "minor", "advice"),
    [
        ("linux", 12, ["conda-forge", "python3-uhd"]),
        ("darwin", 12, ["conda-forge"]),
        ("win32", 11, ["conda-forge", "Python 3.12"]),
        ("win32", 12, ["[uhd]"]),
        ("win32", 13, ["[uhd]"]),
        ("win32", 14, ["conda-forge", "Python 3.12"]),
    ],
)
def test_the_advice_without_uhd(system, minor, advice, monkeypatch):
    monkeypatch.setitem(sys.modules, "uhd", None)
    with pytest.raises(InputError) as refused, monkeypatch.context() as patch:
        patch.setattr(sys, "platform", system)
        patch.setattr(sys, "version_info", (3, minor, 0))
        import_uhd()
    known = "conda-forge", "python3-uhd", "Python 3.12", "[uhd]"
    assert [each for each in known if each in str(refused.value)] == advice


@pytest.mark.parametrize(
    ("kernels", "settings", "warns"),
    [
        ("torch", {}, True),
        ("torch", {"lead_seconds": 0.2}, False),
        ("torch", {"radio": "n210-pps", "timing": "shared"}, False),
        ("", {}, False),
    ],
)
def test_a_lead_too_short_for_plain_pytorch(kernels, settings, warns, monkeypatch):
    """The warning comes before the radio is opened, which here fails for want of ``uhd``."""
    monkeypatch.setitem(sys.modules, "uhd", None)
    monkeypatch.setenv("NCMA_KERNELS", kernels)
    with (
        warnings.catch_warnings(record=True, action="always") as warned,
        pytest.raises(InputError, match="uhd module"),
    ):
        transmit_packets(frequency=2.5e9, gain=0, seconds=1, **settings)
    assert any("--lead-seconds 0.2" in str(each.message) for each in warned) == warns
