"""The speed targets of the CPU path, each as a ratio within one run."""

import math
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial

import torch
from peer_calls import volk_symbols, volk_viterbi
from timing import best_times
from torch import Tensor

from ncma_torch import viterbi_decode
from ncma_torch.experiments.workloads.decoders import FRAME_BITS, LONG_FRAME_BITS, noisy_frames
from ncma_torch.kernels.native import active_kernels


def report(name: str, ratio: float, target: float, most: bool = False, note: str = "") -> None:
    verdict = "met" if (ratio <= target if most else ratio >= target) else "MISSED"
    bound = f"at {'most' if most else 'least'} {target:g}"
    print(f"  {name:52}{ratio:6.2f}  {bound:14}{verdict:8}{note}".rstrip(), flush=True)


def viterbi_call(frames: int, bits: int) -> Callable[[], Tensor]:
    return partial(viterbi_decode, noisy_frames(frames, bits)[1])


def beside_volk(volk: Callable[[Tensor], Tensor]) -> None:
    wanted = 4.5 if active_kernels() == "avx512" else 3.5
    for frames, k, target, rounds in (4000, FRAME_BITS, wanted, 20), (1, LONG_FRAME_BITS, 1, 500):
        llr = noisy_frames(frames, k)[1]
        calls = partial(viterbi_decode, llr), partial(volk, volk_symbols(llr))
        ours, theirs = best_times(*calls, rounds=rounds)
        note = f"{frames * k / ours / 1e6:.0f} and {frames * k / theirs / 1e6:.0f} Mbit/s"
        report(
            f"Viterbi, {frames:,} x {k:,} bits: speed over VOLK's", theirs / ours, target, note=note
        )


def two_threads() -> None:
    call, best = viterbi_call(4000, FRAME_BITS), {2: math.inf, 1: math.inf}
    for threads in [*best] * 20:
        torch.set_num_threads(threads)
        best[threads] = min(best[threads], *best_times(call, rounds=8, clock=time.perf_counter))
    report("Viterbi: speed on two threads over one, wall clock", best[1] / best[2], 1.8)


def growth() -> None:
    for name, small, large in (
        ("batch", (1000, FRAME_BITS), (10_000, FRAME_BITS)),
        ("frame length", (400, FRAME_BITS), (400, 10 * FRAME_BITS)),
        ("length of one frame", (1, LONG_FRAME_BITS), (1, 10 * LONG_FRAME_BITS)),
    ):
        once, tenfold = best_times(viterbi_call(*small), viterbi_call(*large), rounds=20)
        report(f"Viterbi: time for ten times the {name}", tenfold / once, 11, most=True)


def print_targets() -> None:
    """Measured in a new process, whose allocator is in the state that a command would find."""
    sys.stdout.flush()
    subprocess.run([sys.executable, __file__], check=True)


def main() -> None:
    torch.set_num_threads(1)
    print("\nTargets: best CPU time on one thread, unless stated")
    if volk := volk_viterbi():
        beside_volk(volk)
    else:
        print("  VOLK is left out: it needs a C compiler and its headers (Debian: libvolk2-dev).")
    two_threads()
    growth()


if __name__ == "__main__":
    main()
