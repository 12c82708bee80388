"""Running the command in other processes."""

import os
import socket
import subprocess
import sys

NCMA = (sys.executable, "-m", "ncma_torch.cli.main")


def on_two_ranks(*arguments, program=NCMA[1:]):
    """The standard output of the command under torchrun, on loopback only."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    launcher = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2"]
    launcher += ["--master-addr=127.0.0.1", f"--master-port={port}", *map(str, program)]
    loopback = "lo0" if sys.platform == "darwin" else "lo"
    done = subprocess.run(
        [*launcher, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=300,
        env=os.environ | {"GLOO_SOCKET_IFNAME": loopback, "OMP_NUM_THREADS": "1"},
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def counts(points):
    return [{key: value for key, value in p.items() if key != "seconds"} for p in points]
