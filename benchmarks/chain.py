"""The whole chain on one thread, in units: VOLK's time for one slot's 11 decodes, in this run."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from unittest import mock

import sionna_link
import torch
from peer_calls import volk_unit
from recordings import SCHEME, collisions, decode_recording, grid, on_grid, write_recording
from targets import report
from timing import best_times

import ncma_torch as nt
from ncma_torch.cli.process import keep_freed_memory
from ncma_torch.experiments import load_demapper, simulate
from ncma_torch.experiments.sources.health import checks

Work = tuple[Callable[[], object], int]  # A call, and its slots.
_HARSH = {"channel": "multipath", "impairments": "harsh"}
_FEW = 16


def in_units(name: str, unit: Work, ours: Work, target: float, peer: Work | None = None) -> None:
    works = [unit, ours, *([peer] if peer else [])]
    times = best_times(*(call for call, _ in works), rounds=3)
    one, own, *theirs = (seconds / slots for seconds, (_, slots) in zip(times, works, strict=True))
    note = "".join(f"; Sionna {each / one:,.0f}" for each in theirs)
    report(name, own / one, target, True, f"{own * 1e6:,.0f} us a slot{note}")


def observed(slots: int) -> nt.Observation:
    generator = torch.Generator().manual_seed(1)
    payload = torch.randint(256, (slots, 4, 60), dtype=torch.uint8, generator=generator)
    air = nt.waveform_link(nt.transmit(payload, SCHEME), 3, generator=generator, **_HARSH)
    return nt.find_slots(air.samples, nt.air_layout(), 3).observation


def recordings(unit: Work) -> None:
    samples, peer = collisions(600), (sionna_link.receiver(_FEW, linear=False), _FEW)
    with tempfile.TemporaryDirectory() as folder:
        short, long = (write_recording(Path(folder, f"{n}.cf32"), samples, n) for n in (1, 10))
        for receiver, target in ("ncma", 2), ("iterative", 4):
            call = partial(decode_recording, long, receiver)
            in_units(f"ncma decode, {receiver}", unit, (call, 6000), target, peer)
        calls = (partial(decode_recording, path, "ncma") for path in (short, long))
        once, tenfold = best_times(*calls, rounds=3)
    report("ncma decode: time for ten times the recording", tenfold / once, 11, most=True)


def watching() -> None:
    with tempfile.TemporaryDirectory() as folder:
        watched = partial(decode_recording, write_recording(Path(folder, "a"), collisions(3000), 1))

        def unwatched() -> None:
            with mock.patch.object(checks, "_CHECKS", ()):
                watched()

        on, off = best_times(watched, unwatched, rounds=15)
    report("ncma decode: watched for faults, over unwatched", on / off, 1.05, most=True)


def wide_grid() -> None:
    signals = {size: on_grid(size, 1_500_000) for size in (64, 1024)}
    finding, decoding = [], []
    with tempfile.TemporaryDirectory() as folder:
        for size, samples in signals.items():
            finding.append(partial(nt.find_slots, samples, nt.air_layout(**grid(size)), 3))
            path = write_recording(Path(folder, f"{size}.cf32"), samples, 5)
            decoding.append(partial(decode_recording, path, fft_size=size))
        for name, calls in ("find_slots", finding), ("ncma decode", decoding):
            narrow, wide = best_times(*calls, rounds=5)
            ratio = wide / narrow * signals[64].numel() / signals[1024].numel()
            report(f"{name}: a sample at FFT 1,024, over 64", ratio, 2, most=True)


def simulation(unit: Work) -> None:
    sweep = partial(simulate, link="waveform", snr=3, **_HARSH)
    ours, peer = (partial(sweep, slots=1000), 1000), (sionna_link.whole_link(_FEW), _FEW)
    in_units("simulate, waveform link, harsh", unit, ours, 8, peer)
    moving = partial(sweep, slots=1000, channel="tdl-c,delay_spread_ns=300,doppler_hz=300"), 1000
    peer = sionna_link.whole_link(_FEW, "C", 300), _FEW
    in_units("the same on TDL-C at 300 Hz", unit, moving, 14, peer)
    once, tenfold = best_times(partial(sweep, slots=250), partial(sweep, slots=2500), rounds=2)
    report("simulate: time for ten times the slots", tenfold / once, 11, most=True)


def receivers(unit: Work) -> None:
    seen = observed(250)
    peer, joint = ((sionna_link.receiver(_FEW, linear), _FEW) for linear in (True, False))
    for name, receiver, target, theirs in (
        ("mmse-sic", nt.MmseSicReceiver(SCHEME), 4, None),
        ("zf", nt.LinearReceiver(SCHEME, "zf"), 4, None),
        ("lmmse", nt.LinearReceiver(SCHEME), 4, peer),
        ("learned", nt.NcmaReceiver(SCHEME, load_demapper(SCHEME)), 20, joint),
    ):
        in_units(name, unit, (partial(receiver, seen), len(seen.y)), target, theirs)


def gradients(unit: Work) -> None:
    seen, exact, model = observed(_FEW), nt.JointDemapper("exact"), load_demapper(SCHEME).train()
    leaves = [tensor.clone().requires_grad_() for tensor in (seen.y, seen.h)]
    forward = partial(exact, nt.Observation(seen.y, seen.h, seen.noise_var), SCHEME)

    def both() -> object:
        llr = exact(nt.Observation(*leaves, seen.noise_var), SCHEME)
        return torch.autograd.grad(llr, leaves, llr.detach())

    peer = sionna_link.demapper_with_gradient(_FEW)
    one, two, theirs = best_times(forward, both, peer, rounds=5)
    note = f"Sionna takes {theirs / two:.0f} times as long"
    report("exact demapper: with backward, over forward", two / one, 5, True, note)
    step = (lambda: model(seen, SCHEME).tanh().sum().backward()), len(seen.y)
    in_units("the shipped model, forward and backward", unit, step, 100, (peer, _FEW))


def two_commands() -> None:
    command = [sys.executable, "-m", "ncma_torch.cli.main", "simulate", "--link=waveform"]
    command += ["--snr=all=3", "--slots=4000"]

    def both(**changes: str) -> float:
        kept = {key: value for key, value in os.environ.items() if not key.startswith("OMP_")}
        began, quiet = time.perf_counter(), subprocess.DEVNULL
        start = partial(subprocess.Popen, command, env=kept | changes, stdout=quiet, stderr=quiet)
        assert not any(process.wait() for process in [start(), start()])
        return time.perf_counter() - began

    usual, single = (min(both(**each) for _ in range(3)) for each in ({}, {"OMP_NUM_THREADS": "1"}))
    report("two commands at once, over one thread each", usual / single, 1.2, True)


def main() -> None:
    torch.set_num_threads(1)
    keep_freed_memory()  # As the command does.
    unit = volk_unit()
    print(f"\n{__doc__}")
    for part in recordings, simulation, receivers, gradients:
        part(unit)
    watching()
    wide_grid()
    two_commands()


if __name__ == "__main__":
    main()
