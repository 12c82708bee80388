import os
import subprocess
import sys
from types import SimpleNamespace

import pytest
import torch

from ncma_torch.cli import cores

SCRIPT = """
import atexit, os, sys
from ncma_torch.cli.main import main
atexit.register(lambda: print("torch" in sys.modules, os.environ["OMP_WAIT_POLICY"]))
main(["--version"])
"""


@pytest.mark.parametrize("own", [None, "ACTIVE"])
def test_threads_wait_passively_unless_the_user_says_otherwise(own):
    environment = {key: value for key, value in os.environ.items() if key != "OMP_WAIT_POLICY"}
    environment |= {"OMP_WAIT_POLICY": own} if own else {}
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment, text=True)
    assert printed.split()[-2:] == ["False", own or "PASSIVE"]


@pytest.fixture
def machine(monkeypatch):
    """Runs a second in which others leave so many cores free, and returns the threads after it."""
    load, threads = [-100.0, 0.0], [8]
    monkeypatch.setattr(cores, "_load", lambda: tuple(load))
    monkeypatch.setattr(torch, "get_num_threads", lambda: threads[-1])
    monkeypatch.setattr(torch, "set_num_threads", threads.append)
    for key in "OMP_NUM_THREADS", "MKL_NUM_THREADS":
        monkeypatch.delenv(key, raising=False)

    def start():
        with monkeypatch.context() as patch:
            patch.delitem(sys.modules, "torch")
            sharing = cores.Cores()

        def second(free):
            load[:] = load[0] + 1, load[1] + free
            sharing.share()
            return threads[-1]

        return second

    return start


def test_threads_follow_the_free_cores(machine):
    assert list(map(machine(), [15.9, 3.2, 0.1, 1.8, 16])) == [8, 3, 1, 2, 8]


def test_a_number_of_threads_that_the_user_chose_stays(machine, monkeypatch):
    second = machine()
    torch.set_num_threads(3)
    assert second(16) == 3
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    assert machine()(1) == 3


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells the load")
def test_the_load_is_that_of_other_programs_on_our_cores(monkeypatch):
    ticks = os.sysconf("SC_CLK_TCK")
    text = f"cpu 9 9 9 9\ncpu0 {2 * ticks} 0 {ticks} 77\ncpu1 500 0 0 0\ncpu2 {ticks} 0 0 0\nctxt 5"
    monkeypatch.setattr(cores.Path, "read_text", lambda _: text)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 2})
    monkeypatch.setattr(
        cores, "time", SimpleNamespace(monotonic=lambda: 10, process_time=lambda: 3)
    )
    assert cores._load() == (10, 2 * 10 - (4 - 3))
