"""Two ranks share one verdict on their output, and one true message when either is stopped."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

from ncma_torch.experiments import Result
from ncma_torch.experiments.claims import Claim
from ncma_torch.train import Training
from support.processes import NCMA

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="sends signals")]

SWEEP = "simulate", "--snr=all=0:99:0.1", "--slots=40", "--batch=20", "-o", "r"
TRAINING = "train", "t.yaml", "-o", "r"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    settings = {"model": "symbol", "simulation": {"link": "ideal"}, "batch": 1, "steps": 99_999}
    settings |= {"packet_bytes": 16, "validate_every": 3, "validation_batches": 1}
    Path("t.yaml").write_text(json.dumps(settings))


@contextlib.contextmanager
def two_ranks(*arguments, once=None):
    """As torchrun starts them, on loopback. It waits for the file ``once``."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        job = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(probe.getsockname()[1])}
    job |= {"WORLD_SIZE": "2", "LOCAL_WORLD_SIZE": "2", "GROUP_RANK": "0", "OMP_NUM_THREADS": "1"}
    job["GLOO_SOCKET_IFNAME"] = "lo0" if sys.platform == "darwin" else "lo"
    ranks = [
        subprocess.Popen(
            [*NCMA, *arguments],
            env=os.environ | job | {"RANK": rank, "LOCAL_RANK": rank},
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
        )
        for rank in "01"
    ]
    try:
        while once and not os.path.exists(once) and all(rank.poll() is None for rank in ranks):
            time.sleep(0.02)
        yield ranks
    finally:
        for rank in ranks:
            rank.kill()
            rank.wait()


def endings(ranks):
    """Each one's status, and its lines other than progress and DDP's hint."""
    texts = [rank.communicate(timeout=200)[1].splitlines() for rank in ranks]
    running = "Step ", "Simulating:", "Training:", "[rank0]:[W", "[rank1]:[W"
    lines = [[line for line in text if not line.startswith(running)] for text in texts]
    return [rank.returncode for rank in ranks], lines


@pytest.mark.parametrize(
    ("number", "stopped", "statuses", "opening"),
    [
        (signal.SIGTERM, [1], [1, 143], "Stopped, because another rank has ended."),
        (signal.SIGTERM, [1, 0], [143, 143], "Stopped by SIGTERM."),
    ],
)
def test_the_first_rank_alone_says_what_a_sweep_kept(number, stopped, statuses, opening):
    with two_ranks(*SWEEP, once="r.ncma-journal") as ranks:
        for rank in stopped:
            ranks[rank].send_signal(number)
        found, ((line,), others) = endings(ranks)
    assert sorted(os.listdir()) == ["r.csv", "r.json", "t.yaml"]
    assert line.startswith(f"{opening} {len(Result.load('r').points)} of 991 points are kept")
    assert found == statuses and not others


def test_a_signal_to_the_second_rank_saves_a_training():
    with two_ranks(*TRAINING, once="r/model.safetensors") as ranks:
        ranks[1].terminate()
        found, ((line,), others) = endings(ranks)
    step = Training.load("r").notes[-1].split()[4]
    assert line.startswith(f"Stopped, because another rank has ended. Step {step} of 99,999")
    assert found == [1, 143] and not others


def test_both_ranks_are_refused_a_training_that_is_running():
    with Claim([Path("r/best.safetensors")], False), two_ranks(*TRAINING) as ranks:
        found, (first, second) = endings(ranks)
    assert found == [2, 2] and first == second and len(first) == 1 and "another run" in first[0]
