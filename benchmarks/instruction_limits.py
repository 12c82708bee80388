"""Each kernel's time beside that of its instructions, as callgrind counts them, at four a cycle."""

import os
import pickle
import re
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import torch
from compiling import compiled
from recordings import SCHEME, collisions
from timing import best_times

import ncma_torch as nt
from ncma_torch.experiments.workloads.decoders import FRAME_BITS, PACKET_BITS, noisy_frames
from ncma_torch.kernels import native

SLOTS, FRAMES = 96, 256
PER_CYCLE = 4
CLOCK_ROUNDS = 20_000
Call = tuple[str, list[Any]]


def recorded_calls(kernels: str) -> list[Call]:
    """The first call of each kernel, in a decode of some slots and of some frames."""
    samples = collisions(SLOTS)
    with mock.patch.object(native, "call", wraps=native.call) as spy:
        nt.viterbi_decode(noisy_frames(FRAMES, FRAME_BITS)[1])
        nt.bcjr_extrinsic(noisy_frames(FRAMES, PACKET_BITS)[1], method="max-log")
        nt.NcmaReceiver(SCHEME)(nt.find_slots(samples, nt.air_layout(), 3).observation)
    calls: dict[str, list[Any]] = {}
    for kernel, _, *arguments in (call.args for call in spy.call_args_list):
        arrays = [a.numpy(force=True) if isinstance(a, torch.Tensor) else a for a in arguments]
        calls.setdefault(kernel, [kernels, 1, *arrays])
    return list(calls.items())


def count_instructions(library: str, calls: list[Call]) -> list[int]:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "calls").write_bytes(pickle.dumps((library, calls)))
        options = ["--zero-before=run_threads", "--dump-after=run_threads"]
        options += ["--tool=callgrind", f"--callgrind-out-file={folder}/count"]
        replay = [sys.executable, str(Path(__file__).with_name("replay.py")), f"{folder}/calls"]
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        subprocess.run(
            ["valgrind", *options, *replay], check=True, capture_output=True, env=environment
        )
        dumps = (Path(folder, f"count.{n + 1}").read_text() for n in range(len(calls)))
        return [int(re.findall(r"^totals: (\d+)", dump, re.MULTILINE)[0]) for dump in dumps]


def print_limits() -> None:
    module, clock = native._module(), compiled("cycles.c")
    if module is None or clock is None or not shutil.which("valgrind"):
        print("\nInstruction counts are left out: they need valgrind and a C compiler.")
        return
    kernels = next(name for name in native.available_kernels() if name != "avx512")  # For valgrind.
    calls = recorded_calls(kernels)
    runs = [partial(getattr(module, kernel), *arguments) for kernel, arguments in calls]
    ticks, *times = best_times(partial(clock.spend_cycles, CLOCK_ROUNDS), *runs, rounds=50)
    hertz = 64 * CLOCK_ROUNDS / ticks
    print(f"\n{kernels} at {hertz / 1e9:.2f} GHz: instructions, cycles, and time over the limit")
    counts = count_instructions(str(module.__file__), calls)
    bits = {"viterbi": FRAMES * FRAME_BITS, "bcjr": FRAMES * PACKET_BITS}
    for (kernel, _), count, seconds in zip(calls, counts, times, strict=True):
        work, cycles = bits.get(kernel, SLOTS), seconds * hertz
        name = f"{kernel}, a {'bit' if kernel in bits else 'slot'}"
        distance = PER_CYCLE * cycles / count
        print(f"  {name:20}{count / work:12,.1f}{cycles / work:12,.1f}{distance:8.2f}")


if __name__ == "__main__":
    print_limits()
