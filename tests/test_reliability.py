"""Every command on bad input, under a cap on memory and time; and commands killed in mid-run."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import ncma_torch as nt
from ncma_torch.cli.main import app
from ncma_torch.experiments import Result, decode, load_demapper, simulate
from ncma_torch.experiments.settings.weights import weights_path
from support.processes import NCMA, counts

ONE_THREAD = os.environ | {"OMP_NUM_THREADS": "1"}
SEND = "--radio simulated --frequency 2e9 --gain 20"

# "{kind}" stands for each bad file of that kind in turn. All of these must be refused.
REFUSED = f"""
demo -o {{file}}
simulate {{config}} -o out
simulate --channel {{file}} -o out
simulate --receiver learned --weights {{weights}} -o out
simulate --antennas 100000 -o out
simulate --snr=0,0,0:1e9:1 -o out
simulate --link waveform --sample-rate 0 -o out
simulate --link waveform --impairments delay_samples=1e9 -o out
simulate --slots 99999999999999999999 -o out
simulate --slots 1 -o /dev/null/out
synthesize --slots 1 --config {{config}} -o out
synthesize good.txt good.txt huge.bin -o out
synthesize --slots 1000000000 -o out
synthesize --slots 1 --gap 1000000000 -o out
decode {{recording}} -o out --figure out.png --annotations out
decode {{recording}} --phy wifi
decode good.cf32 --layout {{config}}
decode good.cf32 --channels 100000000
decode good.cf32 --sample-rate nan
decode good.cf32 --receiver iterative --rounds 100000
evaluate {{recording}} -o out
evaluate good.cf32 --config {{config}} -o out
evaluate good.cf32 --layout renew-two-users --bits {{file}} -o out
evaluate good.cf32 --channels 64 --antennas 32 -o out
train {{config}} -o out
train --recordings {{recording}} -o out
train --weights {{weights}} -o out
train --batch 100000000 -o out
simulate --link waveform --slots 65536 --antennas 64 greedy.yaml -o out
access {{config}} -o out
access --trials 1000000000 -o out
capture out --seconds 1 --radio {{config}}
capture out --experiment {{config}}
capture out --seconds 1e7 --radio simulated
capture out --seconds 0 --radio simulated
capture out --seconds 1 --radio simulated --sample-rate 1e12
transmit huge.bin {SEND}
transmit --seconds 1 --frequency 2e9 --gain 20 --radio {{config}}
transmit --experiment {{config}}
transmit --seconds 1 {SEND} --user Z
bench --seconds 1e9
simulate --code turbo -o out
simulate --code= -o out
simulate --list-size 100000 -o out
simulate --ebn0 all=0:1e9:1 -o out
simulate --ebn0= -o out
simulate --snr all=0, -o out
simulate --batch 0 -o out
simulate --plot pie -o out
synthesize --slots 1 --code turbo -o out
decode good.cf32 --list-size 0
decode good.cf32 --batch 99999999999
decode good.cf32 --sample-rate 5e6 --signal-rate 1e300
decode good.cf32 --sample-rate 5e6 --signal-rate 1e-300
decode good.cf32 --signal-offset 1e300
decode good.cf32 --signal-offset nan
evaluate good.cf32 --antennas 0 -o out
evaluate good.cf32 --plot= -o out
train --recordings good.cf32 --channels 2 --validation {{file}} -o out
train --recordings good.cf32 --layout renew-two-users --bits {{file}} -o out
train --recordings good.cf32 --antennas 100000 -o out
train --validation-batches 99999999 -o out
access --length 1000000007 -o out
access --spacing 0 -o out
access --max-delay 1000000000 -o out
access --weak nan -o out
"""
# These are odd, but have an answer.
ANSWERED = f"""
decode short.cf32 --channels 2
decode random.cf32 --channels 2
decode random.cf32 --phy wifi
decode random.cf32 --channels 1024
evaluate random.cf32 --channels 2
evaluate short.cf32 --channels 2 --snr 100
simulate --scheme 16qam,16qam,16qam --antennas 64 --slots 1 --snr all=-99 --receiver iterative
simulate --link waveform --slots 2 --snr all=-100 --receiver ncma,sic,mmse-sic,iterative,learned
transmit empty.cf32 {SEND} --timing shared
"""
DRIVER = """
import contextlib, io, json, os, resource, signal, sys
from ncma_torch.cli.main import main

resource.setrlimit(resource.RLIMIT_DATA, (3 << 30, 3 << 30))
for words in json.load(sys.stdin):
    print(json.dumps(words), file=sys.stderr, flush=True)
    signal.alarm(60)
    before, out, err = set(os.listdir()), io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main(words)
        except SystemExit as stop:
            status = stop.code
    print(json.dumps([words, status, err.getvalue(), sorted(set(os.listdir()) - before)]))
"""


def bad_files(folder, take):
    random, data = np.random.default_rng(0), take.recording.with_suffix(".sigmf-data").read_bytes()
    meta = take.recording.read_bytes()
    contents = {
        "good.txt": b"hello",
        "good.cf32": data[:80_000],
        "short.cf32": data[:100_003],
        "random.cf32": random.bytes(1 << 20),
        "empty.cf32": b"",
        "wrong": random.bytes(999),
        "cut.yaml": b"version: 1\nsnr: [0, 0,",
        "deep.yaml": b"a: " + b"[" * 100_000,
        "tab.yaml": b"a:\n  b: 1\n\tc: 2\n",
        "other.yaml": b"version: 1\nbanana: 3\n",
        "greedy.yaml": b"batch: 65536",
        "cut.safetensors": weights_path(None).read_bytes()[:-100],
        "cut.sigmf-meta": meta[:-40],
        "alone.sigmf-meta": meta,
        "deep.sigmf-meta": b"[" * 100_000,
        "odd.sigmf-meta": meta.replace(b'"sr-ncma"', b'{"a": 1}').replace(b"cf32_le", b"cf33"),
        "odd.sigmf-data": data[:1000],
        "cut.npy": b"\x93NUMPY\x01\x00v\x00{'descr': '<c8', 'shape': (99999999999,",
        "cut.mat": b"MATLAB 5.0 MAT-file" + bytes(90),
        "empty.wav": b"",
        "part.wav": b"RIFF\xff\xff\xff\xffWAVEfmt \x10\0\0\0\x01\0",
        "greedy.wav": b"RIFF\xff\xff\xff\xffWAVEfmt \xf0\xff\xff\xff" + bytes(99),
        "part.dat": b"\x09\x07\x02\x00\x07version\x03\0\0",  # A GNU Radio header.
        "nested.dat": b"\x09\x07" * 100_000,
        "cut.sigmf": random.bytes(700),
    }
    for name, content in contents.items():
        (folder / name).write_bytes(content)
    for name in "huge.bin", "huge.sigmf-meta":
        with (folder / name).open("wb") as file:
            file.truncate(8 << 30)  # Sparse, so it takes no room.
    files = ["empty.cf32", "wrong", "huge.bin"]
    endings = "meta", "npy", "mat", "sigmf", "wav", "dat"
    recordings = [name for name in contents if name.endswith(endings)]
    return {
        "file": files,
        "config": [*files, "missing", "cut.yaml", "deep.yaml", "tab.yaml", "other.yaml"],
        "weights": [*files, "missing", "cut.safetensors"],
        "recording": [*files, "missing", "huge.sigmf-meta", *recordings],
    }


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits")
@pytest.mark.slow
def test_bad_input_under_a_cap_on_memory_and_time(take, tmp_path):
    kinds, refused = bad_files(tmp_path, take), []
    for line in REFUSED.strip().splitlines():
        kind = next((kind for kind in kinds if f"{{{kind}}}" in line), None)
        refused += (
            [line.format(**{kind: name}).split() for name in kinds[kind]]
            if kind
            else [line.split()]
        )
    assert {words[0] for words in refused} == {c.callback.__name__ for c in app.registered_commands}
    cases = refused + [line.split() for line in ANSWERED.strip().splitlines()]
    done = subprocess.run(
        [sys.executable, "-c", DRIVER],
        input=json.dumps(cases),
        cwd=tmp_path,
        env=ONE_THREAD,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr[-3000:]
    faults = [
        (words, status, message, written)
        for words, status, message, written in map(json.loads, done.stdout.splitlines())
        if written or ((status, message.count("\n")) != (2, 1) if words in refused else status)
    ]
    assert not faults, "\n".join(map(str, faults))


def kill_once(ready, *arguments):
    with subprocess.Popen(
        [*NCMA, *map(str, arguments)], env=ONE_THREAD, stderr=subprocess.DEVNULL
    ) as process:
        deadline = time.monotonic() + 200
        while not ready() and process.poll() is None and time.monotonic() < deadline:
            time.sleep(0.01)
        process.kill()
    assert process.returncode and ready()


def test_a_killed_sweep_resumes(tmp_path):
    kill_once(
        (tmp_path / "r.json").exists,
        "simulate",
        "--snr=all=0:4:1",
        "--slots=1500",
        "-o",
        tmp_path / "r",
    )
    kept = Result.load(tmp_path / "r")
    resumed, whole = (simulate(snr="all=0:4:1", slots=1500, output=tmp_path / n) for n in "rw")
    assert not kept.complete and resumed.points[0] == kept.points[0]
    assert counts(resumed.model_dump()["points"]) == counts(whole.model_dump()["points"])


@pytest.mark.slow
def test_a_killed_training_resumes(ncma, tmp_path):
    settings = (
        "{model: symbol, simulation: {link: ideal}, batch: 1, steps: 150, validate_every: 10, "
        "validation_batches: 1}"
    )
    (config := tmp_path / "c.yaml").write_text(settings)
    kill_once((tmp_path / "model.safetensors").exists, "train", config, "-o", tmp_path)
    load_demapper(nt.Scheme.named("sr-ncma"), tmp_path)
    done = ncma("train", config, "-o", tmp_path, "--json")
    assert [row["step"] for row in done.json()["history"]] == list(range(10, 151, 10))
    assert "Step 10:" not in done.err and "Step 150:" in done.err


def test_a_killed_capture_is_readable(tmp_path):
    data = tmp_path / "a.sigmf-data"
    arguments = "capture", tmp_path / "a", "--seconds", 2, "--radio", "simulated"
    kill_once(lambda: data.exists() and data.stat().st_size > 16_000_000, *arguments)
    assert decode(tmp_path / "a").points[0].packets["phy"] > 100


@pytest.mark.skipif(not os.environ.get("NCMA_SOAK"), reason="takes minutes: make soak")
@pytest.mark.parametrize("job", ["simulate", "decode"])
def test_soak(job, tmp_path):
    """A million slots below the threshold, and a minute of noise, each beside twice as much.

    Less would not reach the peak, since a point keeps the outcomes of its first million slots. The
    noise begins with clicks, since to remove one takes memory, and noise sometimes passes for one.
    """
    peaks = []
    for times in 1, 2:
        arguments = ["simulate", "--snr=all=-4", f"--slots={1_000_000 * times}", "--seed=7"]
        if job == "decode":
            random = np.random.default_rng(1)
            with (tmp_path / "noise.sc16").open("ab") as file:
                for piece in range(100):
                    values = (900 * random.standard_normal(12_000_000, np.float32)).astype("<i2")
                    if piece < 5:
                        values[::4001] = 30_000
                    file.write(values)
            arguments = ["decode", tmp_path / "noise.sc16", "--channels=2", "--sample-rate=5e6"]
        with subprocess.Popen(
            [*NCMA, *arguments, "--json"], stdout=subprocess.PIPE, env=ONE_THREAD
        ) as process:
            (point,) = json.load(process.stdout)["points"]
            peaks.append(os.wait4(process.pid, 0)[2].ru_maxrss)
        assert not point["wrong_packets"] and (job == "simulate" or not point["packets"]["phy"])
    Path(tmp_path / "noise.sc16").unlink(missing_ok=True)
    print(job, point["slots"], "slots,", point["packets"], "peak kB", peaks)
    assert peaks[1] < 1.15 * peaks[0]
