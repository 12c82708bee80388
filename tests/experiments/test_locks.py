"""One holder for each name, whatever ends the last one and whatever the file system can do."""

import errno
import os
import signal
import socket
import subprocess
import sys
import threading
import time

import pytest

from ncma_torch.errors import InputError, WriteError
from ncma_torch.experiments import locks
from ncma_torch.experiments.claims import Claim

fcntl = pytest.importorskip("fcntl")


@pytest.fixture(params=["flock", "no locks", "no fcntl"])
def system(request, monkeypatch, tmp_path):
    def unsupported(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.chdir(tmp_path)
    if request.param == "no locks":
        monkeypatch.setattr(fcntl, "flock", unsupported)
    if request.param == "no fcntl":
        monkeypatch.setattr(locks, "fcntl", None)


def names(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*"))


def in_a_child(work):
    """Returns its process number. It ends as a killed one does, with no cleaning up."""
    if not (child := os.fork()):
        try:
            work()
        finally:
            os._exit(0)
    return child


def test_a_name_has_one_holder_however_it_is_spelt(system, tmp_path):
    (tmp_path / "link").symlink_to(tmp_path)
    with Claim([tmp_path / "a" / "b" / "x"], False):
        for other in "a/b/x", "link/a/b/x", "a/../a/b/x":
            with pytest.raises(InputError, match="x is being written by another run"):
                Claim([tmp_path / "new" / "y", type(tmp_path)(other)], True).check()
        Claim([tmp_path / "a" / "b" / "y"], False).check()
    Claim([tmp_path / "a" / "b" / "x"], False).check()
    assert os.listdir(tmp_path) == ["link"]


def test_threads_that_race_never_hold_it_together(system, tmp_path):
    inside, seen = [], []

    def work():
        for _ in range(150):
            try:
                with Claim([tmp_path / "made" / "x"], True):
                    inside.append(1)
                    time.sleep(0)
                    seen.append(len(inside))
                    inside.pop()
            except InputError as error:
                seen.append(1 if isinstance(error, locks.Busy) else error)

    threads = [threading.Thread(target=work) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert seen == [1] * 600
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_a_lock_file_that_is_removed_while_it_is_taken_counts_for_nothing(tmp_path, monkeypatch):
    first, flock = locks.Lock(tmp_path / "x").__enter__(), fcntl.flock

    def as_the_first_ends(*arguments):
        first.__exit__()
        flock(*arguments)

    monkeypatch.setattr(fcntl, "flock", as_the_first_ends)
    with locks.Lock(tmp_path / "x"), pytest.raises(locks.Busy):
        locks.Lock(tmp_path / "x").__enter__()


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_killed_run_blocks_nothing_though_its_worker_lives(system, tmp_path):
    path, (reading, writing) = tmp_path / "x", os.pipe()

    def worker():
        os.write(writing, str(os.getpid()).encode())
        time.sleep(60)

    def run():
        with Claim([path], False) as claim, claim.open(path):
            in_a_child(worker)
            time.sleep(60)

    parent = in_a_child(run)
    orphan = int(os.read(reading, 20))
    try:
        with pytest.raises(locks.Busy):
            Claim([path], True).check()
        os.kill(parent, signal.SIGKILL)
        os.waitpid(parent, 0)
        assert len(names(tmp_path)) == 2
        (tmp_path / ".x.y.0123456789abcdef.part").touch()  # Of the output x.y.
        Claim([path], False).check()
        assert names(tmp_path) == [".x.y.0123456789abcdef.part"]
    finally:
        os.kill(orphan, signal.SIGKILL)
        os.close(reading), os.close(writing)


def test_without_locks_a_run_on_another_machine_is_taken_to_live(tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "fcntl", None)
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as ended:
        pass
    (file := tmp_path / ".x.lock").write_text(f"0 {ended.pid} not-{socket.gethostname()}\n")
    with pytest.raises(InputError, match=rf"process {ended.pid} on not-.* delete .*\.x\.lock"):
        Claim([tmp_path / "x"], False).check()
    file.write_text(f"damaged\n0 {ended.pid} {socket.gethostname()}\n")
    Claim([tmp_path / "x"], False).check()
    assert not names(tmp_path)


def test_names_at_the_limit_and_beyond(tmp_path):
    longest = [tmp_path / (letter + "é" * 127) for letter in "ab"]
    with Claim(longest[:1], False) as first, Claim(longest[1:], False) as second:
        first.write(longest[0], "a"), second.write(longest[1], "b")
    assert [path.read_text() for path in sorted(tmp_path.iterdir())] == ["a", "b"]
    (tmp_path / "dangling").symlink_to("nowhere")
    for path in tmp_path / "new" / ("n" * 256), tmp_path / "dangling" / "x", longest[0] / "x":
        with pytest.raises(InputError, match="cannot write") as refusal:
            Claim([path], False).check()
        assert not isinstance(refusal.value, WriteError) and len(names(tmp_path)) == 3


def test_files_beyond_the_limit_of_open_ones_are_guarded_too(tmp_path, monkeypatch):
    path = tmp_path / "x"
    live = Claim([path], False).__enter__()
    monkeypatch.setattr(locks.Lock, "can_spare", lambda _: False)
    with pytest.raises(locks.Busy):
        Claim([path], True).check()
    live.close()
    with pytest.raises(WriteError, match="x-kept"), Claim([path], True) as late:
        assert not names(tmp_path)
        with locks.Lock(path):
            late.write(path, "ours")
    assert [file.read_text() for file in tmp_path.rglob("*") if file.is_file()] == ["ours"]
    assert not path.exists()
