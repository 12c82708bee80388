"""Our kernels beside VOLK and Sionna: one run, one core, best CPU time, taking turns."""

import math
import os
import platform
import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import torch
from instruction_limits import print_limits
from peer_calls import sionna_bcjr, sionna_detector, sionna_viterbi, volk_symbols, volk_viterbi
from targets import print_targets
from torch import Tensor
from working_memory import working_memory

from ncma_torch import JointDemapper, Observation, Scheme, viterbi_decode
from ncma_torch.coding.bcjr import bcjr_decode, bcjr_extrinsic
from ncma_torch.experiments.sweeps.simulation import simulate
from ncma_torch.experiments.workloads.decoders import (
    FRAME_BITS,
    LONG_FRAME_BITS,
    PACKET_BITS,
    decode_and_differentiate,
    noisy_frames,
    random_cells,
)
from ncma_torch.kernels.native import PLAIN, available_kernels

ROUNDS = 7
TURN_SECONDS = 0.1


@dataclass
class Entry:
    name: str
    call: Callable[[], Any]
    work: int
    sent: Tensor | None = None
    kernels: str = ""
    rate: float = 0.0
    errors: str = ""

    def take_turn(self) -> None:
        os.environ["NCMA_KERNELS"] = self.kernels
        best, deadline = math.inf, time.process_time() + TURN_SECONDS
        while best == math.inf or time.process_time() < deadline:
            start = time.process_time()
            result = self.call()
            best = min(best, time.process_time() - start)
        self.rate = max(self.rate, self.work / best / 1e6)
        if self.sent is not None:
            wrong = int((result != self.sent).sum())
            self.errors = f"  BER {wrong / self.work:.2e} ({wrong:,} of {self.work:,})"


def decoding(
    name: str, decode: Callable[[Tensor], Tensor], values: Tensor, bits: Tensor, kernels: str = ""
) -> Entry:
    sent = bits[: len(values)]
    return Entry(name, partial(decode, values), sent.numel(), sent, kernels)


def race(title: str, entries: list[Entry]) -> None:
    """Print each entry's rate, and ours as a multiple of each peer's best."""
    for _ in range(ROUNDS):
        for entry in entries:
            entry.take_turn()
    os.environ["NCMA_KERNELS"] = ""
    by_rate = sorted(entries, key=lambda entry: entry.rate)
    peers = {entry.name.split(",")[0]: entry.rate for entry in by_rate if not entry.kernels}
    print(f"\n{title}")
    for entry in entries:
        ratios = "".join(f"{entry.rate / rate:9.2f}x {name}" for name, rate in peers.items())
        ratios = ratios if entry.kernels else " " * len(ratios)
        print(f"  {entry.name:36}{entry.rate:9.3f}{ratios}{entry.errors}".rstrip(), flush=True)


def race_viterbi() -> None:
    volk, kernels = volk_viterbi(), available_kernels()
    for frames, k in (4000, FRAME_BITS), (1, LONG_FRAME_BITS):
        bits, llr = noisy_frames(frames, k)
        entries = []
        for name in kernels if frames > 1 else kernels[:-1]:
            part = llr[:500] if name == PLAIN else llr
            entries.append(decoding(name, viterbi_decode, part, bits, name))
            if name not in (PLAIN, "generic"):
                huge = llr * 2.0**102  # LLRs this large always take float metrics.
                entries.append(decoding(f"{name}, float metrics", viterbi_decode, huge, bits, name))
        if volk:
            entries.append(decoding("VOLK", volk, volk_symbols(llr), bits))
        for count in (100, 500) if frames > 1 else ():
            entries.append(decoding(f"Sionna, {count} frames", sionna_viterbi(), llr[:count], bits))
        race(f"Viterbi, {frames:,} x {k:,} bits at Eb/N0 3 dB, in Mbit/s", entries)


def race_bcjr() -> None:
    llr, kernels = noisy_frames(300, PACKET_BITS)[1], available_kernels()[:-1]

    def entries(name: str, call: Callable[[Tensor], Any], *counts: int) -> list[Entry]:
        ours = name if name in kernels else ""
        return [
            Entry(f"{name}, {n} frames", partial(call, llr[:n]), n * PACKET_BITS, kernels=ours)
            for n in counts
        ]

    soft = partial(bcjr_extrinsic, method="max-log")
    race(
        f"Max-log BCJR, frames of {PACKET_BITS} bits, in Mbit/s (ours with extrinsic LLRs)",
        [entry for name in kernels for entry in entries(name, soft, 20, 300)]
        + entries("Sionna", sionna_bcjr("max-log"), 300),
    )
    ours, theirs = (
        partial(decode_and_differentiate, decode) for decode in (bcjr_decode, sionna_bcjr("exact"))
    )
    race(
        f"Exact BCJR, forward and backward, frames of {PACKET_BITS} bits, in Mbit/s",
        [entry for name in kernels for entry in entries(name, ours, 64)]
        + entries("Sionna", theirs, 64),
    )


def race_demappers() -> None:
    scheme, entries = Scheme.named("sr-ncma"), []
    y, h = random_cells(100, 3)
    cells, h = y.numel() // 2, h.unflatten(1, (22, 48))
    for name in available_kernels()[:-1]:
        for method, per, channel in (
            ("max-log", "slot", h[:, :1].contiguous()),
            ("max-log", "symbol", h),
            ("exact", "symbol", h),
        ):
            seen = Observation(y.unflatten(1, (22, 48)), channel, 1.0)
            call = partial(JointDemapper(method), seen, scheme)
            entries.append(Entry(f"{name}, {method}, h per {per}", call, cells, kernels=name))
    for slots in 4, 16, 100:
        y, h = (values.flatten(0, 1) for values in random_cells(slots, 2))
        call = partial(sionna_detector(), y, h)
        entries.append(Entry(f"Sionna, {len(y):,} symbols", call, len(y)))
    race("Joint demapper, 16 points, 2 antennas, in Msymbol/s (ours 11 LLRs, Sionna 4)", entries)


def race_simulation() -> None:
    slots, equations, k = 2000, 11, 512
    _, llr = noisy_frames(40 * equations, k)
    ours = partial(simulate, scheme="sr-ncma", snr=[0, 0, 0], slots=slots)
    entries = [
        Entry("simulate, sr-ncma at 0 dB", ours, 1000 * slots, kernels=available_kernels()[0]),
        Entry("Sionna, only 11 decodes a slot", partial(sionna_viterbi(), llr), 1000 * 40),
    ]
    race("A whole simulation, in thousand slots/s", entries)


def main() -> None:
    torch.set_num_threads(1)
    processor = platform.machine()
    if linux := platform.system() == "Linux":
        names = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
        processor = names[0] if names else processor
    print(f"{processor}, torch {torch.__version__}, {available_kernels()[0]} kernels")
    print_targets()
    print_limits()
    if linux:
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    print(f"\nBeside the peers: one core, best CPU time of {ROUNDS} turns")
    race_viterbi()
    race_bcjr()
    race_demappers()
    race_simulation()
    if linux:
        print("\nViterbi's peak working memory, beyond its input and output, in MB")
        for decoder, batches in ("ours", (1000, 16_000)), ("Sionna", (100, 400)):
            for frames in batches:
                print(f"  {decoder:8}{frames:7,} frames{working_memory(decoder, frames):10.2f}")


if __name__ == "__main__":
    main()
