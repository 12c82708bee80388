"""Signals at moments when an exception would be lost: in imports, finalisers and the shutdown."""

import signal
import subprocess
import sys

import pytest

from ncma_torch.cli import commands, stopping
from ncma_torch.cli.main import main

HOOKED = """
import atexit, signal, sys
_, module, number, *words = sys.argv

class Hook:
    def find_spec(self, name, *_):
        if name.endswith(module):
            sys.meta_path.remove(self)
            signal.raise_signal(int(number))

sys.meta_path.insert(0, Hook())
if module == "the end":
    atexit.register(signal.raise_signal, int(number))
sys.argv[1:] = words
from ncma_torch.cli.main import main
main()
"""
SWALLOWING = """
import signal
try:
    for _ in range({times}):
        signal.raise_signal({number})
except BaseException:
    pass
whole = True
"""
SWEEP = "simulate --slots 1 --snr all=0 -o out"
SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP


def signalled(module, number, line, folder):
    command = [sys.executable, "-c", HOOKED, module, str(int(number)), *line.split()]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=200)


@pytest.mark.parametrize(
    ("module", "number", "line"),
    [
        ("typer", signal.SIGINT, SWEEP),
        ("rich.console", signal.SIGTERM, "--help"),
        ("numpy", signal.SIGINT, SWEEP),
        ("numpy.exceptions", signal.SIGHUP, "bench"),
        pytest.param("pandas._libs.lib", signal.SIGINT, SWEEP, marks=pytest.mark.slow),
        pytest.param("matplotlib.ft2font", signal.SIGTERM, SWEEP, marks=pytest.mark.slow),
        pytest.param("lightning.fabric", signal.SIGINT, "train -o out", marks=pytest.mark.slow),
    ],
)
def test_a_signal_while_a_library_loads(module, number, line, tmp_path):
    done = signalled(module, number, line, tmp_path)
    assert done.returncode == 128 + number
    assert done.stderr.startswith("Stopped by") and done.stderr.count("\n") == 1
    assert not list(tmp_path.rglob(".*"))


@pytest.mark.parametrize(
    "line", ["import Scheme", ".experiments import decode", ".train import train"]
)
def test_python_gets_the_interrupt_while_numpy_loads(line):
    script = HOOKED.partition("from ncma_torch")[0] + f"from ncma_torch {line}"
    command = [sys.executable, "-c", script, "numpy.exceptions", str(int(signal.SIGINT))]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert done.stderr.endswith("KeyboardInterrupt\n")


def test_a_signal_after_the_work_prints_no_traceback(tmp_path):
    done = signalled("the end", signal.SIGINT, "--version", tmp_path)
    assert (done.returncode, done.stderr) == (-signal.SIGINT, "")


@pytest.fixture
def module(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    yield (tmp_path / "late.py").write_text
    sys.modules.pop("late", None)


@pytest.mark.parametrize("number", SIGNALS)
def test_a_late_import_ends_first_and_nothing_runs_after_it(number, module, ncma, monkeypatch):
    module(SWALLOWING.format(times=2, number=int(number)))
    monkeypatch.setattr(stopping, "_ECHO", 1e9)
    monkeypatch.setattr(commands, "run", lambda _: print(__import__("late")))
    done = ncma("demo")
    assert (done.status, done.out) == (128 + number, "") and sys.modules["late"].whole
    assert done.err.startswith("Stopped by") and done.err.count("\n") == 1


def test_a_second_signal_does_not_wait_for_the_import(module, ncma, monkeypatch):
    module(SWALLOWING.format(times=2, number=int(signal.SIGINT)))
    monkeypatch.setattr(stopping, "_ECHO", -1)
    monkeypatch.setattr(stopping.os, "_exit", (ended := []).append)
    monkeypatch.setattr(commands, "run", lambda _: __import__("late"))
    ncma("demo")
    assert ended == [130]


def test_a_command_that_runs_inside_an_import_stops_at_once(module, monkeypatch, capsys):
    module(f"from {main.__module__} import main\nmain(['demo'])")
    monkeypatch.setattr(commands, "run", lambda _: print(signal.raise_signal(signal.SIGINT)))
    with pytest.raises(SystemExit, match="130"):
        __import__("late")
    assert not capsys.readouterr().out


def test_a_signal_in_a_finaliser(ncma, monkeypatch):
    class Dying:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    def run(_):
        Dying()
        commands.note("It goes on.")

    monkeypatch.setattr(commands, "run", run)
    done = ncma("demo")
    assert done.status == 143 and done.err.startswith("Stopped by SIGTERM")


def test_an_ignored_signal_stays_so_and_the_handlers_come_back(ncma, monkeypatch):
    before = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    monkeypatch.setattr(commands, "run", lambda _: sys.exit(signal.raise_signal(signal.SIGHUP)))
    status = ncma("demo").status
    assert signal.signal(signal.SIGHUP, before) == signal.SIG_IGN and status is None
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
