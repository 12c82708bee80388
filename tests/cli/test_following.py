"""``ncma decode`` on a pipe: what it prints, and each way in which it ends."""

import contextlib
import json
import os
import pty
import signal
import subprocess
import sys

import pytest

from ncma_torch.cli.following import Following
from support import damage, wifi_damage
from support.piping import fed

RAW = "--format", "cf32", "--channels", "2", "--sample-rate", "5e6"
TOTAL = "In all: 80 packet(s) in 20 slot(s)."


@pytest.fixture
def data():
    return damage.values(damage.clean(20).samples).tobytes()


@contextlib.contextmanager
def as_standard_input(descriptor):
    saved = os.dup(0)
    os.dup2(descriptor, 0)
    try:
        yield
    finally:
        os.dup2(saved, 0)
        for each in saved, descriptor:
            os.close(each)


def test_the_json_is_a_files_and_each_packet_is_a_line(ncma, data, tmp_path):
    (file := tmp_path / "file").write_bytes(data)
    stored = ncma("decode", file, *RAW, "--json").json()
    with as_standard_input(os.open(file, os.O_RDONLY)):
        done = ncma("decode", "-", *RAW, "--json")
    assert done.status == 0 and done.json().keys() == stored.keys()
    lines = [line for line in done.out.splitlines() if line.startswith('{"start"')]
    assert list(map(json.loads, lines)) == done.json()["packets"] == stored["packets"]
    assert done.json()["points"][0]["packets"] == stored["points"][0]["packets"]


def test_wifi_too(ncma, tmp_path):
    samples = wifi_damage.clean(frames=6).samples
    (file := tmp_path / "file").write_bytes(damage.values(samples).tobytes())
    flags = "--phy", "wifi", "--format", "cf32", "--channels", len(samples), "--json"
    with fed([file.read_bytes()]) as pipe:
        piped = ncma("decode", pipe, *flags).json()
    stored = ncma("decode", file, *flags).json()
    assert piped.keys() == stored.keys() and len(piped["frames"]) == 6
    assert piped["frames"] == stored["frames"]


def test_files_annotations_and_the_figure_are_written(ncma, tmp_path):
    (sent := tmp_path / "sent").write_bytes(b"through a pipe")
    ncma("synthesize", sent, sent, sent, "--snr", "all=20", "--output", tmp_path / "take")
    outputs = {"--output": "got", "--annotations": "marks", "--figure": "a.png"}
    flags = [word for flag, name in outputs.items() for word in (flag, tmp_path / name)]
    with fed([(tmp_path / "take.sigmf-data").read_bytes()]) as pipe:
        done = ncma("decode", pipe, *RAW, *flags)
    assert done.status == 0 and (tmp_path / "got/B.bin").read_bytes() == b"through a pipe"
    marks = json.loads((tmp_path / "marks.sigmf-meta").read_text())
    assert marks["global"]["core:metadata_only"] and (tmp_path / "a.png").exists()
    assert 4 * len(marks["annotations"]) == done.out.count(" direct ") + done.out.count("bridged ")


def test_no_input_at_all(ncma):
    with as_standard_input(os.open(os.devnull, os.O_RDONLY)):
        done = ncma("decode", "-", *RAW, "--json")
    assert (done.status, done.json()["packets"]) == (0, [])
    assert "ended without a byte" in done.err and "In all: 0 packet(s)" in done.err


def test_a_terminal_is_refused(refusal):
    master, terminal = pty.openpty()
    with open(master, "rb"), as_standard_input(terminal):
        assert "is a terminal" in refusal("decode", "-", *RAW)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_the_wait_for_a_first_writer(ncma, tmp_path, monkeypatch, number):
    os.mkfifo(tmp_path / "fifo")
    stop = Following.stop
    monkeypatch.setattr(Following, "stop", lambda self: signal.raise_signal(number) or stop(self))
    done = ncma("decode", tmp_path / "fifo", *RAW)
    assert done.status == 128 + number
    assert "In all: 0 packet(s)" in done.out and "Stopped by" in done.err


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["closed output", "SIGTERM"])
def test_packets_come_while_the_input_is_open_and_totals_at_any_end(data, ending):
    command = sys.executable, "-m", "ncma_torch.cli.main", "decode", "-", *RAW
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, **pipes) as process:
        process.stdin.write(data)
        process.stdin.flush()
        assert len({process.stdout.readline().split()[-1] for _ in range(80)}) == 80
        if ending == "SIGTERM":
            process.terminate()
            assert process.wait(60) == 143 and TOTAL in process.stdout.read().decode()
        else:
            process.stdout.close()
            assert process.wait(60) == 0
        messages = process.stderr.read().decode()
    assert "Traceback" not in messages and (TOTAL in messages) == (ending != "SIGTERM")
